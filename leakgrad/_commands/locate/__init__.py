"""`leakgrad locate`."""

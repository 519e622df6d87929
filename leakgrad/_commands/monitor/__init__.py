"""`leakgrad monitor`."""

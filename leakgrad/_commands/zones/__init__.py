"""`leakgrad zones`."""

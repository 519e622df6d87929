"""`leakgrad place`."""

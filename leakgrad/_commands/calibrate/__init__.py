"""`leakgrad calibrate`."""

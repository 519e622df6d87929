"""`leakgrad demo`."""

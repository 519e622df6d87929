"""`leakgrad simulate`."""

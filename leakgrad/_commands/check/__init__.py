"""`leakgrad check`."""

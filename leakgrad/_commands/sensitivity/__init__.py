"""`leakgrad sensitivity`."""

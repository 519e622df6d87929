"""`leakgrad validate`."""

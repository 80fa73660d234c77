"""The default method, which has nothing to tune."""

"""The default method, `auto`, which has nothing to tune."""

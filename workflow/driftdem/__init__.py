"""Learn a time-varying detector error model from syndrome data, and decode with it."""

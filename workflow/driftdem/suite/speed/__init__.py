"""The speed benchmark: `python -m driftdem.suite.speed [ROW ...]`."""

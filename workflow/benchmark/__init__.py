"""The speed benchmark: `python -m benchmark [ROW ...]`."""

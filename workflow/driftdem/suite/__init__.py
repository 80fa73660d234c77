"""The drift suite and the speed benchmark: how well, and how fast."""

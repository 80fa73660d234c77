"""Comparisons of a record with its model, before and after a fit. See docs/checks.md."""

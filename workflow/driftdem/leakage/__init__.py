"""Leakage: its model, its fit to a record, its samples, and the rates that remain beside it."""

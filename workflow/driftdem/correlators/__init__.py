"""Parity correlators, counted once into time bins."""

"""Drift signals g(t): how they are written down, and their values."""

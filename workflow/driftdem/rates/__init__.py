"""Estimators: from correlators or events to probabilities over time."""

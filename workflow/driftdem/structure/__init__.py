"""The fixed part of a detector error model: its classes of mechanism and their period."""

"""Logical benchmarks: fresh memory experiments, decoded with true and estimated models."""

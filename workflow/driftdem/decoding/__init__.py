"""Decoders, and the logical error rates that they reach."""

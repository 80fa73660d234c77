"""Detection events, bit-packed: sampled or read from a record."""

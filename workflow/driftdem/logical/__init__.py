"""The logical error rate that the rates predict, and each source's share of it."""

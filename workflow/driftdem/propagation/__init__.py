"""Belief propagation: how likely each mechanism is to have fired in a shot."""

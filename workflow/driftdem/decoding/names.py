"""The names of our own decoders. Checking a config imports no more."""

BUILT_IN = ("matching", "correlated", "belief")

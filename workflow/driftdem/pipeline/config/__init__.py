"""A config: how it is read, its keys, and its checks."""

# Release 1's rules import `load`, which is now kept in compat/names.
__path__.append(f"{__path__[0]}/../compat/names")

"""What the package raises and warns of."""


class InputError(ValueError):
    """Input that cannot be used. The message names it and gives the cause."""


class DataWarning(UserWarning):
    """A result was produced, but the data give reason to doubt it."""

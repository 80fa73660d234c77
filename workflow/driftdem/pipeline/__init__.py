"""The workflow: from a config to a plan of jobs, and the store that they fill."""

# The rules of older releases import modules that are now kept in compat/names.
__path__.append(f"{__path__[0]}/compat/names")

"""`python -m driftdem` is the `driftdem` command."""

from driftdem.cli.main import main

main()

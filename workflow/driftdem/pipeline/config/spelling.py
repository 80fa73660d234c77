"""What a misspelt name may have meant."""

from collections.abc import Iterable
from difflib import get_close_matches


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    known = sorted(known)
    if close := get_close_matches(name, known, n=1):
        return f"unknown {what} {name!r}; did you mean {close[0]!r}?"
    choices = f"; choose from {', '.join(known)}" if 0 < len(known) <= 20 else ""
    return f"unknown {what} {name!r}{choices}"

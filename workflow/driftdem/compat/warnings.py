"""The stored warnings of any release, as typed values."""

from collections.abc import Mapping
from typing import Any

from driftdem.errors import Concern, DataWarning

# Release 2 stored only the text. These are the fixed endings of its two verdicts of misfit.
_ENDINGS = {
    " (--discover looks for what is missing)": Concern.MISFIT,
    " (findings says what was found)": Concern.MISFIT,
    " (the auto method follows it)": Concern.UNTRACKED_DRIFT,
}


def stored_warnings(info: Mapping[str, Any]) -> list[DataWarning]:
    """The warnings in `Rates.info`. A kind that this release does not know is `OTHER`."""
    texts, kinds = info.get("warnings", []), info.get("warning_kinds", [])
    if len(kinds) != len(texts):
        kinds = [_release_2_kind(text) for text in texts]
    known = {kind.value: kind for kind in Concern}
    pairs = zip(texts, kinds, strict=True)
    return [DataWarning(text, known.get(kind, Concern.OTHER)) for text, kind in pairs]


def _release_2_kind(text: str) -> Concern:
    return next((kind for end, kind in _ENDINGS.items() if text.endswith(end)), Concern.OTHER)

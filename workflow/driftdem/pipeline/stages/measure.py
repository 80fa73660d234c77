"""Run one module of `driftdem.validation`."""

from importlib import import_module
from pathlib import Path
from typing import Any


def run(out: Path, meta: dict[str, Any], *, module: str, data: dict[str, str], quick: bool) -> None:
    """`data` has the data folder under ".", and each folder inside it so that keys cover them."""
    folder = Path(data["."]) if data else None
    import_module(f"driftdem.validation.{module}").run(folder, out, quick=quick)

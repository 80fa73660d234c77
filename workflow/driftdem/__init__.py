"""Learn a time-varying detector error model from syndrome data, and decode with it.

The names below are the public interface; see docs/api.md. Each is imported on first use, so that
the command line starts at once.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "DataWarning": "errors",
    "InputError": "errors",
    "Rates": "rates.table",
    "Tracker": "tracker.stream",
    "budget": "logical.budget",
    "compare": "logical.compare",
    "estimate": "estimation.estimate",
    "failures": "decoding.statistics",
    "findings": "diagnosis.findings",
    "init": "pipeline.project",
    "load_rates": "rates.file",
    "post_selection": "decoding.selection",
    "predict": "decoding.predict",
    "read_events": "events.read",
    "report": "reporting.page",
    "run_campaign": "pipeline.campaign",
    "save_rates": "rates.file",
    "to_circuit": "diagnosis.circuit",
    "to_dem": "dem.export",
    "transfer": "chip.transfer",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'driftdem' has no attribute {name!r}")
    return getattr(import_module(f"driftdem.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

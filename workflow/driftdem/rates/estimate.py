"""From a model and its detection events to rates, by any method."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from importlib.metadata import version
from typing import Any

import numpy as np

from driftdem.correlators.counts import count
from driftdem.correlators.frames import Frames, choose_axis
from driftdem.errors import InputError
from driftdem.events.rearrange import fitted_to
from driftdem.events.record import Events
from driftdem.rates.paper.bins import choose_bin
from driftdem.rates.screening import check_record
from driftdem.rates.table import Rates
from driftdem.structure.find import find_structure
from driftdem.structure.loops import Model
from driftdem.structure.model import Structure
from driftdem.structure.project import project

METHODS = ("auto", "static", "sliding", "iterative", "relative")


def estimate(
    model: Model | Structure,
    events: Events | np.ndarray,
    *,
    method: str = "auto",
    window: int | None = None,
    axis: str | None = None,
    causal: bool = False,
    pairs_only: bool = False,
    **options: Any,
) -> Rates:
    """Estimate every mechanism of a stim circuit or DEM over time, from detection events alone.

    `method` is "auto", "static" or one of the paper's: "sliding", "iterative" and "relative",
    which take a `window` (chosen from the data if omitted) and their own `options`. `axis` is
    "rounds" or "shots"; by default the longer. `causal` makes "auto" use past events only.
    `pairs_only` estimates the edges of the matching graph and no hyperedges.
    """
    estimator = _estimator(method, causal)
    options = options if window is None else {"window": _whole(window), **options}
    if unknown := options.keys() - list(inspect.signature(estimator).parameters)[1:]:
        raise InputError(f"the {method} method takes no {min(unknown)}")
    structure = model if isinstance(model, Structure) else find_structure(model)
    events = fitted_to(structure, events)
    doubts = check_record(structure, events)
    structure = project(structure) if pairs_only else structure
    frames = Frames(structure, choose_axis(structure, events.shots) if axis is None else axis)
    if method == "auto":
        rates = estimator(structure, events, frames.axis)
    else:
        bin = choose_bin(frames, events.shots, method, options.get("window"))
        rates = estimator(count(structure, events, frames.axis, bin), **options)
    made = {"pairs_only": bool(pairs_only), "driftdem": version("driftdem"), "warnings": doubts}
    made["digest"] = events.digest()
    return replace(rates, info={**rates.info, **made})


def _estimator(method: str, causal: bool) -> Callable[..., Rates]:
    """Imported on demand, to keep start-up short."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    if causal and method != "auto":
        raise InputError(f"only the auto method can be causal, not {method}")
    module, name = f"paper.{method}", method
    if method == "auto":
        module, name = ("tracker.causal", "track") if causal else ("auto.fit", "auto")
    return getattr(import_module(f"driftdem.rates.{module}"), name)


def _whole(window: Any) -> int:
    if isinstance(window, str | bool) or not 1 <= window < 2**63 or window != int(window):
        raise InputError(f"the window is {window!r}; it must be a positive whole number")
    return int(window)

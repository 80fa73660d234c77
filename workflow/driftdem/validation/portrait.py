"""One record in three panels: what the chip did, what was learned, and how that decodes."""

from pathlib import Path

import matplotlib.style
import numpy as np

from driftdem.decoding.statistics import wilson
from driftdem.rates.forward import expected_fractions
from driftdem.rates.table import Rates
from driftdem.reporting import style

_STRETCHES = 40  # of the record, in each of which failures are counted
_MOVED = 3  # the factor by which a rate moves, to be drawn in colour


def detections(rates: Rates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In each bin of the activity: the shots, and the detection fraction seen and modelled."""
    activity = rates.activity
    assert activity is not None
    detectors = activity.copies * (activity.ends[:, 1] < 0)
    middles = (activity.edges[:-1] + activity.edges[1:]) // 2
    seen = activity.counts[:, detectors > 0].sum(axis=1) / activity.samples
    expected = expected_fractions(rates, middles) @ detectors
    return activity.samples, seen / detectors.sum(), expected / detectors.sum()


def portrait(
    models: dict[str, Rates], failed: dict[tuple[str, str], np.ndarray], path: Path
) -> None:
    rates, million = models["auto"], 1e6
    with matplotlib.style.context(style.STYLE):
        figure, (fired, learned, logical) = style.panels(3, sharex=True)
        samples, seen, expected = detections(rates)
        times = (np.cumsum(samples) - samples / 2) / million
        fired.plot(times, seen, ".", color=style.GREY, ms=1, label="recorded")
        fired.plot(times, expected, color=style.BLUE, label="auto")
        fired.plot(times, detections(models["circuit"])[2], color=style.RED, label="guessed noise")
        fired.set(ylabel="detection fraction", ylim=(0, None))
        style.title(fired, 0, "What the chip did")

        p = rates.pooled(rates.row(times * million)).p
        low, high = np.quantile(p, [0.1, 0.9], axis=0)
        moved = high > _MOVED * low
        learned.plot(times, p[:, ~moved], color=style.GREY, lw=0.5)
        learned.plot(times, p[:, moved], color=style.BLUE)
        learned.set(ylabel="learned probability", yscale="log")
        style.title(learned, 1, f"{moved.sum()} of {len(moved)} rates move >{_MOVED}×")

        for name, colour in ("circuit", style.RED), ("auto", style.BLUE):
            parts = np.array_split(failed[name, "matching"], _STRETCHES)
            errors, shots = np.array([(part.sum(), len(part)) for part in parts]).T
            middles = (np.cumsum(shots) - shots / 2) / million
            logical.plot(middles, errors / shots, color=colour)
            logical.fill_between(middles, *wilson(errors, shots), color=colour, alpha=0.3, lw=0)
        logical.set(ylabel="failure rate (95% band)", ylim=(0, None))
        style.title(logical, 2, "Decoded with them")
        for ax in fired, learned, logical:
            ax.set_xlabel("shot (millions)")
        style.legend(figure)
        figure.savefig(path, dpi=170)

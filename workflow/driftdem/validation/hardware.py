"""Rates from recorded detection events: how often they fire, and how well they decode."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import matplotlib.style
import numpy as np

from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import wilson
from driftdem.diagnosis.findings import findings
from driftdem.estimation.estimate import estimate
from driftdem.rates.forward import expected_fractions
from driftdem.rates.table import Rates, Table
from driftdem.reporting import style
from driftdem.structure.find import find_structure
from driftdem.structure.project import is_matchable
from driftdem.validation.records import Dataset, datasets
from driftdem.validation.results import Row, paired, row, write

_METHODS: dict[str, Row] = {"auto": {}, "static": {"method": "static"}, "causal": {"causal": True}}
_DECODERS = "matching", "correlated"
_PICTURED = "ibm_repetition_d3_r5"
_QUICK_SHOTS = 2000
_SPANS = 40  # of the pictured record, in each of which failures are counted
_MOVED = 3  # the factor by which a rate must move to be drawn in colour


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    """Every folder of `data` that holds a circuit, detection events and the true flips."""
    found = datasets(data, _QUICK_SHOTS if quick else None)
    runs = (run for run in found if is_matchable(find_structure(run.circuit)))
    rows = (result for run in islice(runs, 1 if quick else None) for result in _rows(run, out))
    write(out / "hardware.csv", rows)


def _rows(run: Dataset, out: Path) -> Iterator[Row]:
    """Failures are compared with those of `auto`, with the same kind of decoder."""
    models = {name: estimate(run.circuit, run.events, **how) for name, how in _METHODS.items()}
    models["circuit"] = _prior(models["auto"])
    guesses = {
        (name, decoder): predict(rates, run.events, decoder=decoder)
        for name, rates in models.items()
        for decoder in _DECODERS
    }
    guesses |= {("published", decoder): guess for decoder, guess in run.published.items()}
    failed = {key: (guess != run.flips).any(axis=1) for key, guess in guesses.items()}
    if run.name.endswith(_PICTURED):
        _draw(models, failed, out / "hardware.png")

    for (name, decoder), wrong in failed.items():
        ours = failed["auto", "matching" if decoder in ("matching", "pymatching") else "correlated"]
        yield paired(run.name, "failures over auto's", wrong, ours, model=name, decoder=decoder)
    for name, rates in models.items():
        samples, seen, expected = _detections(rates)
        ratio = samples @ expected / (samples @ seen)
        yield row(run.name, "detections over those recorded", ratio, model=name)
    for event in findings(models["auto"])["events"][:1]:
        when = {key: event.get(key) for key in ("kind", "start")}
        yield row(run.name, "factor of the first finding", event["factor"], model="auto", **when)


def _prior(like: Rates) -> Rates:
    """The noise that the circuit states."""
    s, ends = like.structure, np.zeros((0, 2))
    table = Table(s.prior[None], 0 * s.prior[None])
    return Rates(s, "shots", like.edges[[0, -1]], table, ends, activity=like.activity)


def _detections(rates: Rates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In each time bin: the shots, and the detection fraction seen and modelled."""
    counts = rates.activity
    assert counts is not None
    detectors = counts.copies * (counts.ends[:, 1] < 0)
    middles = (counts.edges[:-1] + counts.edges[1:]) // 2
    seen = counts.counts[:, detectors > 0].sum(axis=1) / counts.samples
    expected = expected_fractions(rates, middles) @ detectors
    return counts.samples, seen / detectors.sum(), expected / detectors.sum()


def _draw(models: dict[str, Rates], failed: dict[tuple[str, str], np.ndarray], path: Path) -> None:
    """One record in three panels: its detections, the learned rates, and its logical failures."""
    rates, million = models["auto"], 1e6
    with matplotlib.style.context(style.STYLE):
        figure, (fired, learned, logical) = style.panels(3, sharex=True)
        samples, seen, expected = _detections(rates)
        times = (np.cumsum(samples) - samples / 2) / million
        fired.plot(times, seen, ".", color=style.GREY, ms=1, label="recorded")
        fired.plot(times, expected, color=style.BLUE, label="auto")
        fired.plot(times, _detections(models["circuit"])[2], color=style.RED, label="guessed noise")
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
            parts = np.array_split(failed[name, "matching"], _SPANS)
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

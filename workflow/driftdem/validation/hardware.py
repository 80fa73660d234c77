"""Rates from recorded detection events: how often they fire, and how well they decode."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
import pandas as pd
import stim

from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import Z95, wilson
from driftdem.diagnosis.findings import findings
from driftdem.errors import DataWarning, InputError
from driftdem.events.folder import experiment_folder
from driftdem.events.read import read_events
from driftdem.events.record import Events
from driftdem.rates.estimate import estimate
from driftdem.rates.expected import expected_fractions
from driftdem.rates.table import Rates, Table
from driftdem.reporting import style

Row = dict[str, Any]

_METHODS: dict[str, Row] = {"auto": {}, "static": {"method": "static"}, "causal": {"causal": True}}
_DECODERS = "matching", "correlated"
_PUBLISHED = "obs_flips_predicted_by_"
_PICTURED = "ibm_repetition_d3_r5"
_QUICK_SHOTS = 2000
_STRETCHES = 40  # of the pictured record, in each of which failures are counted
_MOVED = 3  # the factor by which a rate moves, to be drawn in colour


class Dataset(NamedTuple):
    folder: Path
    circuit: stim.Circuit
    events: Events
    flips: np.ndarray


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    """Every folder of `data` that holds a circuit, detection events and the true flips."""
    rows: list[Row] = []
    folders = sorted(path.parent for path in data.rglob("obs_flips_actual.*")) if data else []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        for folder in folders[: 1 if quick else None]:
            with suppress(InputError):  # matching refuses a circuit that does not decompose
                rows += _rows(_read(folder, quick), out)
    columns = ["record", "shots", "model", "decoder", "fired", "failures", "low", "high"]
    columns += ["auto_less_this", "margin", "strongest_finding"]
    table = pd.DataFrame(rows, columns=columns)
    table.to_csv(out / "hardware.csv", index=False, float_format="%.6g")


def _read(folder: Path, quick: bool) -> Dataset:
    circuit = stim.Circuit.from_file(experiment_folder(folder).circuit)
    record = read_events(folder, circuit)
    events, flips = record.events, record.flips()
    assert flips is not None
    if quick:
        events = Events.from_array(events.block(0, _QUICK_SHOTS), events.num_detectors)
    return Dataset(folder, circuit, events, flips[: events.shots])


def _rows(run: Dataset, out: Path) -> Iterator[Row]:
    models = {name: estimate(run.circuit, run.events, **how) for name, how in _METHODS.items()}
    models["circuit"] = _prior(models["auto"])
    failed = {
        (name, decoder): (predict(rates, run.events, decoder=decoder) != run.flips).any(axis=1)
        for name, rates in models.items()
        for decoder in _DECODERS
    }
    for path in sorted(run.folder.glob(f"{_PUBLISHED}*.01")):
        guess = stim.read_shot_data_file(path=path, format="01", num_observables=run.flips.shape[1])
        wrong = (guess[: len(run.flips)] != run.flips).any(axis=1)
        failed["published", path.stem.removeprefix(_PUBLISHED)] = wrong
    if run.folder.name == _PICTURED:
        _draw(models, failed, out / "hardware.png")

    shots = run.events.shots
    for (name, decoder), wrong in failed.items():
        ours = failed["auto", "matching" if decoder in ("matching", "pymatching") else "correlated"]
        low, high = (round(float(bound) * shots) for bound in wilson(wrong.sum(), shots))
        row = {"record": run.folder.name, "shots": shots, "model": name, "decoder": decoder}
        row |= {"failures": wrong.sum(), "low": low, "high": high}
        row |= {"auto_less_this": ours.sum() - wrong.sum()}
        row |= {"margin": round(Z95 * np.sqrt((ours != wrong).sum()))}  # paired, as in McNemar's
        if name in models:
            samples, seen, expected = _detections(models[name])
            row["fired"] = samples @ expected / (samples @ seen)
        if name == "auto":
            row["strongest_finding"] = _strongest(models[name])
        yield row


def _prior(like: Rates) -> Rates:
    """The noise that the circuit states."""
    s, ends = like.structure, np.zeros((0, 2))
    table = Table(s.prior[None], 0 * s.prior[None])
    return Rates(s, "shots", like.edges[[0, -1]], table, ends, activity=like.activity)


def _detections(rates: Rates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In each bin of the activity: the shots, and the detection fraction seen and modelled."""
    activity = rates.activity
    assert activity is not None
    detectors = activity.copies * (activity.ends[:, 1] < 0)
    middles = (activity.edges[:-1] + activity.edges[1:]) // 2
    seen = activity.counts[:, detectors > 0].sum(axis=1) / activity.samples
    expected = expected_fractions(rates, middles) @ detectors
    return activity.samples, seen / detectors.sum(), expected / detectors.sum()


def _strongest(rates: Rates) -> str:
    events = findings(rates)["events"]
    return "{kind} at {start}, {factor:.2g} times".format(**events[0]) if events else ""


def _draw(models: dict[str, Rates], failed: dict[tuple[str, str], np.ndarray], path: Path) -> None:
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
        learned.set(ylabel="probability", yscale="log")
        style.title(learned, 1, f"Learned: {moved.sum()} of {len(moved)} rates move {_MOVED}×")

        for name, colour in ("circuit", style.RED), ("auto", style.BLUE):
            parts = np.array_split(failed[name, "matching"], _STRETCHES)
            errors, shots = np.array([(part.sum(), len(part)) for part in parts]).T
            middles = (np.cumsum(shots) - shots / 2) / million
            logical.plot(middles, errors / shots, color=colour)
            logical.fill_between(middles, *wilson(errors, shots), color=colour, alpha=0.3, lw=0)
        logical.set(ylabel="logical error rate (95% band)", ylim=(0, None))
        style.title(logical, 2, "Decoded with them")
        for ax in fired, learned, logical:
            ax.set_xlabel("shot (millions)")
        style.legend(figure)
        figure.savefig(path, dpi=170)

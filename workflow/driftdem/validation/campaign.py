"""Error per round and Λ: on Sycamore, against Deltakit if it is installed, and their coverage."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import pymatching

from driftdem.campaign import curves, plots
from driftdem.campaign.analysis import analyse, failure_rates
from driftdem.campaign.curves import WAYS
from driftdem.campaign.samples import Run, from_folders
from driftdem.campaign.summary import summarise
from driftdem.decoding.predict import predict
from driftdem.decoding.statistics import failures
from driftdem.errors import DataWarning
from driftdem.estimation.estimate import estimate
from driftdem.reporting.style import STYLE
from driftdem.simulate.library import memory, miscalibrated, record
from driftdem.validation.records import Dataset, datasets
from driftdem.validation.results import Row, proportion, row, write

Entry = dict[str, Any]

_PUBLISHED = "tensor_network_contraction"
_CODE = "repetition_code:memory"
_DISTANCES, _ROUNDS, _NOISE = (3, 5), (4, 7, 11, 16), 0.015
_EFFORT = 0.03  # of the budgets of simulated runs
_SCATTERS = 0.0, 0.03  # of the noise, between the runs of a simulated campaign


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    folder = data / "campaign" if data and (data / "campaign").is_dir() and not quick else None
    rows: list[Any] = [closed_form_coverage(5 if quick else 1000)]
    if not quick:
        rows.append(simulated_coverage(campaigns=25))
    if folder:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            summary = summarise([_analysed(*pair) for pair in _runs(folder)], "matching")
        draw(summary, out / "campaign.png")
        rows += [estimates("Sycamore", summary), published(folder)]
    write(out / "campaign.csv", *rows)


def _runs(folder: Path) -> Iterator[tuple[Run, Dataset]]:
    runs = {run.files["folder"].name: run for run in from_folders([folder])}
    return ((runs[Path(dataset.name).name], dataset) for dataset in datasets(folder))


def _analysed(run: Run, dataset: Dataset) -> Entry:
    rates = estimate(dataset.circuit, dataset.events)
    analysis = analyse(rates, dataset.events, dataset.flips, "matching")
    return {"name": run.name, "labels": run.labels, "problem": None} | analysis


def draw(summary: Entry, path: Path) -> None:
    with matplotlib.style.context(STYLE):
        plots.overview(summary).savefig(path, dpi=170)


def estimates(case: str, summary: Entry) -> Iterator[Row]:
    for entry, way in product(summary["per_cycle"], WAYS):
        if entry[way]:
            yield row(case, f"{way} error per round, {_name(entry)}", *entry[way].values())
    for entry in summary["lambda"]:
        yield from (row(case, f"{way} Λ", *entry[way].values()) for way in WAYS if entry[way])
        for kind in entry.get("budget") or []:
            bounds = (kind["share"] + z * kind["share_stderr"] for z in (-1.96, 1.96))
            yield row(case, f"share of 1/Λ, {kind['kind']}", kind["share"], *bounds)


def _name(entry: Entry) -> str:
    return f"d={entry['distance']} {entry['patch']} {entry['basis']}"


def _counted(labels: Entry, errors: int, shots: int) -> Entry:
    blank = {"name": "", "patch": "", "basis": "", "repetition": False, "predicted": None}
    return blank | labels | {"ceiling": 0.5, "shots": shots, "counted": {"value": errors / shots}}


def _fitted(runs: list[Entry]) -> Entry:
    fits = curves.curves_of(runs)
    scatters = {way: curves.scatter_of(fits, way) for way in WAYS}
    ratios = [curves.lambda_of(*pair, scatters) for pair in curves.neighbours(fits)]
    return {"per_cycle": curves.per_cycle(fits), "lambda": ratios}


def published(folder: Path) -> Iterator[Row]:
    """Our fit of the failures of Google's own predictions, and Deltakit's."""
    runs = [
        _counted(run.labels, *failures(dataset.published[_PUBLISHED], dataset.flips)[:2])
        for run, dataset in _runs(folder)
    ]
    yield from estimates("Google's predictions", _fitted(runs))
    if find_spec("deltakit_explorer"):
        yield from _deltakit(runs)


def _deltakit(runs: list[Entry]) -> Iterator[Row]:
    """Its fit of each curve, and its Λ of their means over patches and then over bases."""
    analysis, case = import_module("deltakit_explorer.analysis"), "the same, by Deltakit"
    fits: dict[int, dict[str, list]] = defaultdict(lambda: defaultdict(list))
    for curve in curves.curves_of(runs):
        rounds, rate, shots = np.array(
            [(x["rounds"], x["counted"]["value"], x["shots"]) for x in curve.runs]
        ).T
        stderr = np.sqrt(rate * (1 - rate) / shots)
        fit = analysis.compute_logical_error_per_round(rounds.astype(int), rate, stderr)
        fits[curve.distance or 0][curve.basis].append((fit.leppr, fit.leppr_stddev))
        bounds = (fit.leppr + z * fit.leppr_stddev for z in (-1.96, 1.96))
        yield row(case, f"counted error per round, {curve.name}", fit.leppr, *bounds)

    def mean(pairs: Any) -> tuple[float, float]:
        values, errors = np.array(list(pairs)).T
        return values.mean(), float(np.linalg.norm(errors)) / len(errors)

    means = [mean(map(mean, by_basis.values())) for by_basis in fits.values()]
    fit = analysis.calculate_lambda_and_lambda_stddev(list(fits), *zip(*means, strict=True))
    yield row(case, "counted Λ", *(fit.lambda_ + z * fit.lambda_std for z in (0, -1.96, 1.96)))


def _covered(summary: Entry, truths: list[float], way: str) -> Iterator[tuple[str, bool]]:
    entries = [*summary["per_cycle"], *summary["lambda"]]
    names = ["error per round", "error per round", "Λ"]
    for name, entry, truth in zip(names, entries, [*truths, truths[0] / truths[1]], strict=True):
        if entry[way]:
            yield f"{way} {name} is covered", entry[way]["low"] <= truth <= entry[way]["high"]


def closed_form_coverage(campaigns: int) -> Iterator[Row]:
    """Binomial counts about known curves, with every setting drawn at random."""
    rng = np.random.default_rng(0)
    for case, most_scatter in ("known curves, no scatter", 0), ("known curves, scatter", 0.06):
        outcomes = defaultdict(list)
        for _ in range(campaigns):
            first, ratio = 10 ** rng.uniform(-3, -1.4), rng.uniform(0.9, 3)
            shots, scatter = int(10 ** rng.uniform(4, 5.5)), rng.uniform(0, most_scatter)
            lengths = rng.choice(np.arange(2, 26), rng.integers(3, 8), replace=False)
            truths, runs = [first, first / ratio], []
            for (distance, error), rounds in product(zip(_DISTANCES, truths, strict=True), lengths):
                own = error * rng.lognormal(0, scatter * (distance + 1) / 2)
                rate = (1 - (1 - 2 * own) ** (rounds + 0.5)) / 2
                labels = {"distance": distance, "rounds": int(rounds)}
                runs.append(_counted(labels, rng.binomial(shots, rate), shots))
            for quantity, covered in _covered(_fitted(runs), truths, "counted"):
                outcomes[quantity].append(covered)
        yield from (proportion(case, *pair) for pair in outcomes.items())


def simulated_coverage(campaigns: int, shots: int = 10_000) -> Iterator[Row]:
    """Whole campaigns of repetition codes, each run fitted from a miscalibrated circuit."""
    rng, truths = np.random.default_rng(0), [_true_error(distance) for distance in _DISTANCES]
    for scatter in _SCATTERS:
        outcomes = defaultdict(list)
        for _ in range(campaigns):
            runs = []
            for distance, rounds in product(_DISTANCES, _ROUNDS):
                seed = int(rng.integers(2**31))
                circuit = memory(distance, rounds, _NOISE * rng.lognormal(0, scatter), code=_CODE)
                array, flips = record([(circuit, shots)], seed)
                rates = estimate(miscalibrated(circuit, seed), array)
                labels = {"distance": distance, "rounds": rounds}
                failed = (predict(rates, array) != flips).any(axis=1)
                counted, _ = failure_rates(rates, shots, failed, "matching", _EFFORT)
                runs.append(_counted(labels, 0, shots) | counted)
            summary = _fitted(runs)
            for quantity, covered in (x for way in WAYS for x in _covered(summary, truths, way)):
                outcomes[quantity].append(covered)
        case = f"whole campaigns, scatter {scatter:.0%}"
        yield from (proportion(case, *pair) for pair in outcomes.items())


def _true_error(distance: int, shots: int = 2_000_000) -> float:
    """By stim and PyMatching alone, from the shortest and the longest run."""
    fidelities = []
    for rounds in _ROUNDS[0], _ROUNDS[-1]:
        circuit = memory(distance, rounds, _NOISE, code=_CODE)
        events, flips = circuit.compile_detector_sampler(seed=0).sample(
            shots, separate_observables=True, bit_packed=True
        )
        # It is graphlike as it is. Stim would decompose some edges, which misleads matching.
        matching = pymatching.Matching(circuit.detector_error_model())
        predicted = matching.decode_batch(events, bit_packed_shots=True)
        fidelities.append(1 - 2 * np.mean(predicted != flips))
    return (1 - (fidelities[1] / fidelities[0]) ** (1 / (_ROUNDS[-1] - _ROUNDS[0]))) / 2

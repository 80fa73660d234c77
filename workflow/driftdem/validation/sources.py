"""Planted faults and the paper's Tables I and II, beside what is recovered source by source."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
import stim
from matplotlib.axes import Axes

from driftdem.decoding.statistics import Z95
from driftdem.diagnosis.findings import findings
from driftdem.diagnosis.strengths import Strengths, strengths
from driftdem.diagnosis.suspects import EVERYTHING
from driftdem.estimation.estimate import estimate
from driftdem.figures.planted import true_strengths
from driftdem.reporting import style
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.library import memory, miscalibrated
from driftdem.simulate.sampling import sample, stim_seed
from driftdem.sources.sources import Sources, find_sources
from driftdem.structure.channels import IDLE, Operation, rewritten
from driftdem.structure.find import find_structure

_P, _FAULT, _CHIP_FAULT = 0.002, 5.0, 1.3
_FAULTS = {  # the operations that get worse
    "gate": ["CX"],
    "readout": ["MR"],
    "data qubit": [IDLE],
    "gate and readout": ["CX", "MR"],
    "last readout": ["M"],
    "whole chip": [],
}
# Naming hardly depends on the method, so the slower one follows only the single faults over time.
_CASES = [*((name, "static") for name in _FAULTS), *((name, "auto") for name in [*_FAULTS][:3])]
_TABLE_1 = {  # mean, amplitude and period
    "d1": (0.07, 0.035, 10_000),
    "d2": (0.07, 0.035, 8000),
    "d3": (0.06, 0.03, 9000),
    "a1": (0.04, 0.025, 9000),
    "a2": (0.04, 0.03, 6000),
    "gates:a1": (0.045, 0.03, 9000),
    "gates:a2": (0.045, 0.03, 10_000),
}
_PERIODS = [5800, 9800, 4800, 8800, 12_800, 7800, 11_800, 6800, 10_800]
_TABLE_2 = {  # at g* = 0.02, the middle of the paper's range
    f"{kind}{k + 1}": (0.02, 0.02, period)
    for kind, count in (("d", 9), ("a", 4))
    for k, period in enumerate(_PERIODS[:count])
}
_TABLES = {
    "Table I": ({"code": "repetition", "noise_model": "circuit"}, _TABLE_1),
    "Table II": ({"code": "surface", "basis": "X"}, _TABLE_2),
}
_TIMES = 400  # at which a history is compared with the truth


def run(data: Path | None, out: Path, *, quick: bool = False) -> None:
    """Write sources.csv and sources.png. No hardware record is needed."""
    rows = [*_planted(quick)]
    histories = {name: _history(name, quick) for name in _TABLES}
    rows += [_recovery(name, *history) for name, history in histories.items()]
    pd.DataFrame(rows).to_csv(out / "sources.csv", index=False, float_format="%.4g")
    with matplotlib.style.context(style.STYLE):
        figure, axes = style.panels(
            sum(len(found.sources) for found, _ in histories.values()), 3, 1.25, sharex=True
        )
        remaining = iter(axes)
        for name, (found, drifting) in histories.items():
            _draw(remaining, name, found, drifting)
        figure.supxlabel("Cycle", fontsize="medium")
        figure.supylabel("Strength p", fontsize="medium")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
        figure.savefig(out / "sources.png", dpi=150)


def _planted(quick: bool) -> Iterator[dict[str, Any]]:
    """A row for each kind of fault. A trial draws its operations and the time of its step."""
    circuit = memory(3, 4, _P) if quick else memory(5, 10, _P)
    count, shots = (1, 30_000) if quick else (20, 100_000)
    for name, method in _CASES[:1] if quick else _CASES:
        trials = [_trial(circuit, _FAULTS[name], method, shots, seed) for seed in range(count)]
        yield {"case": name, "method": method, "trials": count, **pd.DataFrame(trials).mean()}


def _trial(
    circuit: stim.Circuit, kinds: list[str], method: str, shots: int, seed: int
) -> dict[str, float]:
    rng, sources = np.random.default_rng(seed), find_sources(find_structure(circuit))
    assert sources is not None
    among = [[o for o in sources.members if o.name == kind] for kind in kinds]
    planted = {some[rng.integers(len(some))]: _FAULT for some in among}
    factors = planted or dict.fromkeys(sources.members, _CHIP_FAULT)
    worse = stim.Circuit(rewritten(circuit, lambda c, owner: c.text(factors.get(owner, 1))))
    step = int(shots * rng.uniform(0.3, 0.7))
    events = [
        part.compile_detector_sampler(seed=stim_seed(rng)).sample(count, bit_packed=True)
        for part, count in ((circuit, step), (worse, shots - step))
    ]
    rates = estimate(miscalibrated(circuit, seed), np.vstack(events), method=method)
    found, listed = strengths(rates), findings(rates)["events"]
    named = listed[0]["sources"] if listed else []
    culprits = [*planted] or [Operation(EVERYTHING, ())]
    entries = [x for x in named[: len(culprits)] for o in culprits if o in _operations(x)]

    after = _factors(sources, factors)
    truth, mean = sources.p(after), sources.p(1 + (after - 1) * (1 - step / shots))
    result = {
        "named first": len(entries) == len(culprits),
        "listed once": len(listed) == 1,
        "sources named": len(named),
        "covered on average": np.mean(abs(found.mean - mean) < Z95 * found.mean_stderr),
    }
    if len(planted) == 1:
        (k,) = (k for k, operations in enumerate(sources.operations) if culprits[0] in operations)
        result["named strength within 10%"] = any(abs(x["p"] / truth[k] - 1) < 0.1 for x in entries)
    if method == "auto":
        p, stderr = (x[rates.row((step + shots) // 2)] for x in (found.p, found.stderr))
        result["relative error"] = abs(p[k] / truth[k] - 1)
        result["strength within 10%"] = result["relative error"] < 0.1
        result["covered at the fault"] = abs(p[k] - truth[k]) < Z95 * stderr[k]
        result["covered at a time"] = np.mean(abs(p - truth) < Z95 * stderr)
    return result


def _operations(entry: dict[str, Any]) -> set[Operation]:
    return {Operation(x["operation"], tuple(x["qubits"])) for x in [entry, *entry["alike"]]}


def _factors(sources: Sources, factors: Mapping[Operation, float]) -> np.ndarray:
    """The sources' true factors, from those of the operations."""
    return np.array([factors.get(o, 1.0) for o in sources.members]) @ sources.shares


def _history(name: str, quick: bool) -> tuple[Strengths, Drifting]:
    code, table = _TABLES[name]
    noise = {
        key: [mean, {"kind": "sine", "amplitude": amplitude, "period": period}]
        for key, (mean, amplitude, period) in table.items()
    }
    size = {"cycles": 2000, "shots": 4} if quick else {"cycles": 50_000, "shots": 100}
    experiment = Experiment.model_validate({**code, **size, "noise": noise})
    drifting = Drifting(experiment)
    return strengths(estimate(drifting.prior(), sample(experiment, seed=0)[0])), drifting


def _truth(sources: Sources, drifting: Drifting) -> tuple[np.ndarray, np.ndarray]:
    times = np.linspace(0, drifting.cycles - _TIMES, _TIMES).astype(int)
    return times, true_strengths(sources, drifting, times)


def _recovery(name: str, found: Strengths, drifting: Drifting) -> dict[str, Any]:
    times, truth = _truth(found.sources, drifting)
    rows = found.rates.row(times)
    off = abs(found.p[rows] - truth)
    return {
        "case": name,
        "method": "auto",
        "trials": 1,
        "relative error": np.mean(off.mean(axis=0) / truth.mean(axis=0)),
        "covered at a time": np.mean(off < Z95 * found.stderr[rows]),
    }


def _draw(axes: Iterator[Axes], name: str, found: Strengths, drifting: Drifting) -> None:
    def label(operation: Operation) -> str:
        return "–".join(drifting.qubits[q] for q in operation.qubits)

    times, truth = _truth(found.sources, drifting)
    p, stderr = (x[found.rates.row(times)] for x in (found.p, found.stderr))
    for k, operations in enumerate(found.sources.operations):
        ax = next(axes)
        band = p[:, k] - Z95 * stderr[:, k], p[:, k] + Z95 * stderr[:, k]
        ax.plot(times, p[:, k], color=style.BLUE, label="Recovered")
        ax.fill_between(times, *band, color=style.SKY, alpha=0.4, lw=0, label="95% interval")
        ax.plot(times, truth[:, k], color=style.INK, ls="--", lw=0.7, label="True")
        ax.set_title(f"{name}: {', '.join(map(label, operations))}")
        ax.set_ylim(bottom=0)
        ax.locator_params(axis="x", nbins=3)

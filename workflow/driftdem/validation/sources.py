"""The drift of the paper's Tables I and II, beside what is recovered source by source."""

from collections.abc import Iterator
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from driftdem.decoding.statistics import Z95
from driftdem.diagnosis.strengths import Strengths, strengths
from driftdem.estimation.estimate import estimate
from driftdem.figures.planted import true_strengths
from driftdem.reporting import style
from driftdem.simulate.circuits.drifting import Drifting
from driftdem.simulate.circuits.spec import Experiment
from driftdem.simulate.sampling import sample
from driftdem.sources.sources import Sources
from driftdem.structure.channels import Operation
from driftdem.validation.results import Row, row, write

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
    histories = {name: _history(name, quick) for name in _TABLES}
    write(out / "sources.csv", *(_recovery(name, *x) for name, x in histories.items()))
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


def _recovery(name: str, found: Strengths, drifting: Drifting) -> Iterator[Row]:
    times, truth = _truth(found.sources, drifting)
    rows = found.rates.row(times)
    off = abs(found.p[rows] - truth)
    yield row(name, "relative error", np.mean(off.mean(axis=0) / truth.mean(axis=0)))
    yield row(name, "coverage", np.mean(off < Z95 * found.stderr[rows]))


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

"""Figure 1: how each of the three methods reads a record, and what it makes of a drift."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftdem.figures import sketch
from driftdem.reporting import style
from driftdem.windows.response import delay, gain

_CYCLES, _ROWS = 14, 3
_ERRORS = [
    ((1, 0), (1, 1)),
    ((4, 2), (5, 2)),
    ((6, 0), (6, 1)),
    ((7, 1), (8, 1)),
    ((11, 1), (11, 2)),
]
_TIME = np.arange(1000)
_LINES = {1 / 700: 1.0, 1 / 170: 0.45}  # frequency: amplitude


def draw(runs: object) -> Figure:
    figure = Figure(figsize=(style.PAGE_WIDTH, 2.9), layout="constrained")
    records, signals = figure.subplots(2, 3, height_ratios=[1.5, 1])
    names = ["Sliding window", "Iterative window", "Relative window"]
    for index, name in enumerate(names):
        sketch.lattice(records[index], _CYCLES, _ROWS, _ERRORS)
        records[index].set(xlim=(-1, _CYCLES), ylim=(-2.6, 6.2))
        style.title(records[index], index, name)
        signals[index].plot(_TIME, _drift(), color=style.RED, label="true rate")
        signals[index].set(xticks=[], yticks=[], xlabel="Time", ylim=(-1.7, 1.7))
    signals[0].set_ylabel("$p_{ij}(t)$")
    for panel, record, signal in zip(
        (_sliding, _iterative, _relative), records, signals, strict=True
    ):
        panel(record, signal)
    style.legend(figure)
    return figure


def _drift(window: int = 1, lag: float = 0, slowest: int | None = None) -> np.ndarray:
    waves = [
        amplitude * gain(window, frequency) * np.sin(2 * np.pi * frequency * (_TIME - lag))
        for frequency, amplitude in list(_LINES.items())[:slowest]
    ]
    return np.sum(waves, axis=0)


def _caption(ax: Axes, text: str) -> None:
    ax.text((_CYCLES - 1) / 2, -2.2, text, ha="center", va="center", fontsize=7)


def _sliding(record: Axes, signal: Axes) -> None:
    sketch.window(record, 2, 7, _ROWS, style.BLUE)
    sketch.window(record, 5, 10, _ROWS, style.BLUE, pad=0.2, dashed=True)
    sketch.span(record, 2, 7, 3.6, "$W$", style.BLUE)
    sketch.arrow(record, (7.3, 3.6), (9.6, 3.6), style.BLUE)
    _caption(record, "the mean over the window: damped and late")
    signal.plot(_TIME, _drift(150, delay(150)), "--", color=style.BLUE, label="estimate")


def _iterative(record: Axes, signal: Axes) -> None:
    for step, (width, colour) in enumerate([(13, style.GREEN), (8, style.ORANGE), (4, style.BLUE)]):
        sketch.window(record, 0, width, _ROWS, colour, pad=0.4 - 0.2 * step)
        sketch.span(record, 0, width, 5.8 - step, f"$W_{step}$", colour)
    _caption(record, "each shorter window adds faster harmonics")
    signal.plot(_TIME, _drift(slowest=1), ":", color=style.GREEN, label="after the long windows")
    signal.plot(_TIME, _drift(), "--", color=style.BLUE)


def _relative(record: Axes, signal: Axes) -> None:
    sketch.window(record, 2, 10, _ROWS, style.ORANGE, pad=0.2)
    sketch.window(record, 2, 9, _ROWS, style.BLUE)
    sketch.span(record, 2, 9, 3.8, "$W$", style.BLUE)
    sketch.span(record, 2, 10, 4.8, "$W+1$", style.ORANGE)
    _caption(record, r"$p(t)=(W+1)\,p^{\rm est}_{W+1}-W\,p^{\rm est}_{W}$")
    signal.plot(_TIME, _drift(), "--", color=style.BLUE)

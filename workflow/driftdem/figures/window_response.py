"""Figure 2: the gain and the phase lag of the sliding window, in theory."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from driftdem.reporting import style
from driftdem.windows.response import delay, gain


def draw(runs: object, *, cycles: int, divisors: list[int]) -> tuple[Figure, pd.DataFrame]:
    harmonics = min(cycles // 2, 2 * max(divisors))
    frequency = np.arange(1, 4 * harmonics + 1) / (4 * cycles)
    table = pd.concat(
        pd.DataFrame(
            {
                "divisor": divisor,
                "window": cycles // divisor,
                "omega": 2 * np.pi * frequency,
                "gain": gain(cycles // divisor, frequency),
                "lag": 2 * np.pi * frequency * delay(cycles // divisor),
            }
        )
        for divisor in divisors
    )
    figure, (left, right) = style.panels(2)
    plot(left, table, "gain")
    left.axhline(0, color=style.GREY, linewidth=0.5, zorder=0)
    left.set(ylabel=r"$P_{\rm est}(\omega_m)\,/\,P(\omega_m)$", xlim=(0, table.omega.max()))
    style.title(left, 0, "Gain, with its sign")
    plot(right, table, "lag")
    right.set(xscale="log", yscale="log", ylabel=r"$\phi(\omega_m)$ (rad)")
    style.title(right, 1, r"Phase lag $\omega_m (W+1)\Delta t/2$, $N$ = " + f"{cycles:,}")
    style.legend(figure)
    return figure, table


def plot(ax: Axes, table: pd.DataFrame, column: str) -> None:
    """One curve of `column` against frequency for each window."""
    for divisor, curve in table.groupby("divisor", sort=False):
        ax.plot(curve.omega, curve[column], label=f"$W = N/{divisor}$")
    ax.set_xlabel(r"$\omega_m\,\Delta t$ (rad)")

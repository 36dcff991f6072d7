"""What the pictures share: axes, titles, colours and scales."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from fpso._core.elementwise import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = 10  # in matplotlib's usual cycle
# matplotlib's margins and ticks overflow near the ends of the floating-point range.
_LARGEST, _SMALLEST = 1e200, 1e-200


def axes(
    ax: "Axes | None", title: str, size: tuple[float, float] = (7, 4.2), spare_line: bool = False
) -> "Axes":
    """The user's axes, or those of a new figure. The spare line is under the title."""
    from fpso.plots import _figure

    if ax is None:
        ax = _figure.Figure(size, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    ax.set_title(
        wrapped(title, size[0]), loc="left", fontsize="medium", pad=20 if spare_line else None
    )
    return ax


def wrapped(title: str, inches: float) -> str:
    return literal(textwrap.fill(title, int(11.5 * inches), max_lines=3))


def figure_of(ax: "Axes") -> "Figure":
    figure: Any = ax.figure
    root: Figure = figure.figure  # the axes may be in a subfigure
    return root


def literal(text: str) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def colour(index: int) -> str:
    return f"C{index % _COLOURS}"


def dashes(index: int) -> str:
    """A line style that tells apart those which `colour` gives the same colour."""
    return ("-", "--", ":", "-.")[index // _COLOURS % 4]


def marker(index: int) -> str:
    """A marker that tells apart those which `colour` gives the same colour."""
    return "os^Dv"[index // _COLOURS % 5]


def explain(ax: "Axes", label: str, **style: Any) -> None:
    """Give the legend an entry for a line or marker of that style, and draw nothing."""
    ax.plot([], [], label=label, **style)


def drawable(values: Array) -> Array:
    """Infinite values become gaps, as do penalties such as 1e308. Tiny ones become 0."""
    size = np.abs(values)
    return np.where(size < _LARGEST, np.where(size < _SMALLEST, 0.0, values), np.nan)


def fit_scale(ax: "Axes", values: Array, shows_zero: bool = False) -> None:
    """A logarithmic scale if the values span decades, with either sign, and perhaps with 0."""
    from fpso.plots._figure import ticker

    values = values[np.isfinite(values)]
    sizes = np.abs(values[values != 0])
    if not len(sizes) or sizes.max() < 100 * sizes.min():
        return
    if values.min() > 0 or (values.min() == 0 and not shows_zero):
        ax.set_yscale("log")  # a line that reaches 0 leaves by the bottom edge
    elif values.max() <= 0 or sizes.max() > 100 * min(-values.min(), values.max()):
        least = max(min(-values.min(), values.max()), 0) or sizes.min()
        edge = np.floor(np.log10(max(least, sizes.max() / 1e99)))
        room = max((np.log10(sizes.max()) - edge) / 8, 1) if shows_zero else 1  # for 0's own label
        ax.set_yscale("symlog", linthresh=10**edge, linscale=room)
        locator = ticker.SymmetricalLogLocator(ax.yaxis.get_transform())
        locator.set_params(numticks=9)
        ax.yaxis.set_major_locator(locator)


def log_axis(ax: "Axes", low: float, high: float) -> None:
    """A logarithmic x axis, with labels that fit a small panel."""
    from fpso.plots._figure import ticker

    ax.set_xscale("log")
    if (decades := np.log10(high) - np.log10(low)) < 1:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    else:
        ax.xaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 3) if decades < 2 else (1,), numticks=6)
        )
    if decades < 2 or 1e-3 <= low <= high <= 1e4:
        ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def mark_resumes(ax: "Axes", moments: Array, seconds: float) -> None:
    """A line at each moment on a time axis at which a pause was cut out, of so many in all."""
    if len(moments):
        units = {"days": 86400, "h": 3600, "min": 60}
        unit = next((name for name, size in units.items() if seconds >= 2 * size), "s")
        label = f"resumed ({seconds / units.get(unit, 1):.3g} {unit} left out)"
        style: dict[str, Any] = {"colors": "black", "linestyles": "--", "lw": 1, "zorder": 4}
        ax.vlines(moments, 0, 1, transform=ax.get_xaxis_transform(), label=label, **style)


def whole_ticks(axis: Any, most: int = 7) -> None:
    from fpso.plots._figure import ticker

    axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=True))
    axis.set_major_formatter("{x:,.0f}")

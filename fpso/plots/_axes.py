"""What the pictures share: axes, titles, colours and scales."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from fpso._core.elementwise import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_IN_LEGEND = 10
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
    text = literal(textwrap.fill(title, int(11.5 * size[0]), max_lines=3))
    ax.set_title(text, loc="left", fontsize="medium", pad=20 if spare_line else None)
    return ax


def figure_of(ax: "Axes") -> "Figure":
    figure: Any = ax.figure
    root: Figure = figure.figure  # the axes may be in a subfigure
    return root


def literal(text: str) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def colour(index: int) -> str:
    return f"C{index % 10}"


def drawable(values: Array) -> Array:
    """Infinite values become gaps, as do penalties such as 1e308. Tiny ones become 0."""
    size = np.abs(values)
    return np.where(size < _LARGEST, np.where(size < _SMALLEST, 0.0, values), np.nan)


def fit_scale(ax: "Axes", values: Array) -> None:
    """A logarithmic scale if the values span decades, with either sign."""
    from fpso.plots._figure import ticker

    values = values[np.isfinite(values)]
    sizes = np.abs(values[values != 0])
    if not len(sizes) or sizes.max() < 100 * sizes.min():
        return
    if values.min() >= 0:
        ax.set_yscale("log")  # a line that reaches 0 leaves by the bottom edge
    elif values.max() <= 0 or sizes.max() > 100 * min(-values.min(), values.max()):
        least = sizes.min() if values.max() <= 0 else min(-values.min(), values.max())
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(least, sizes.max() / 1e99))))
        locator = ticker.SymmetricalLogLocator(ax.yaxis.get_transform())
        locator.set_params(numticks=9)
        ax.yaxis.set_major_locator(locator)


def whole_ticks(axis: Any, most: int = 7) -> None:
    from fpso.plots._figure import ticker

    axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=True))
    axis.set_major_formatter("{x:,.0f}")

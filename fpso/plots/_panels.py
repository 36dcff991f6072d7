"""Pictures with a grid of panels, in which a strip above a panel has the points without a value."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fpso._core.elementwise import Array
from fpso.plots import _axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FAILED: dict[str, Any] = {"marker": "x", "color": "#d62728"}
NOT_FINITE: dict[str, Any] = {"marker": "+", "color": "#e07b00"}

_STRIP_BOTTOM, _STRIP_HEIGHT = 1.02, 0.08  # in heights of the panel
_MOST_CATEGORIES_LABELLED, _LONGEST_LABEL = 30, 22


def new(count: int, title: str, width: float = 3.0, shares_y: bool = False) -> list["Axes"]:
    """The panels of a new figure, each so many inches wide."""
    from fpso.plots._figure import Figure

    rows = math.ceil(count / (3 if 4 < count <= 9 else 4))
    columns = math.ceil(count / rows)
    size = max(width * columns + 1.4 * shares_y, 6.4), 2.7 * rows + 1.2
    figure = Figure(size, layout="constrained")
    figure.suptitle(_axes.wrapped(title, size[0]), x=0.01, ha="left", fontsize="medium")
    panels: list[Axes] = []
    for i in range(count):
        shared = panels[0] if panels and shares_y else None
        panel = figure.add_subplot(rows, columns, i + 1, sharey=shared)
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(which="both", labelleft=not shares_y or i % columns == 0)
        panels.append(panel)
    return panels


def given(ax: Any, count: int, argument: str) -> list["Axes"]:
    """The user's axes, of which there must be one for each thing that the argument chooses."""
    panels = list(np.ravel(ax))
    if len(panels) != count:
        raise ValueError(
            f"ax has {len(panels)} axes for {count} {argument}; give one for each, "
            f"or choose with {argument}="
        )
    return panels


def add_legend(panels: Sequence["Axes"], is_own: bool) -> "Figure":
    """One legend for all panels: below a new figure, or in the first of the user's own axes."""
    entries = {
        label: handle
        for panel in panels
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure, legend = _axes.figure_of(panels[0]), (entries.values(), entries.keys())
    if is_own:
        panels[0].legend(*legend, fontsize="small")
    else:
        columns = 4 if len(entries) == 4 else 3
        figure.legend(
            *legend, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
        )
    return figure


def jitter(count: int) -> Array:
    """Even offsets from -1/4 to 1/4, so that the dots of one category do not hide each other."""
    return 0.5 * ((0.5 + np.arange(count) * (math.sqrt(5) - 1) / 2) % 1 - 0.5)


def draw_strip(ax: "Axes") -> None:
    ends = _STRIP_BOTTOM, _STRIP_BOTTOM + _STRIP_HEIGHT
    ax.fill_between([0, 1], *ends, fc="0.94", transform=ax.transAxes, clip_on=False, zorder=0)
    if ax.yaxis.get_tick_params()["labelleft"]:
        place = -0.02, sum(ends) / 2
        ax.text(*place, "no value", transform=ax.transAxes, ha="right", va="center", size="small")


def mark_in_strip(ax: "Axes", x: Array, **style: Any) -> None:
    middle = np.full(len(x), _STRIP_BOTTOM + _STRIP_HEIGHT / 2)
    ax.scatter(x, middle, s=24, lw=1, transform=ax.get_xaxis_transform(), clip_on=False, **style)


def fit_values(ax: "Axes", values: Array) -> None:
    if not np.isfinite(values).any():
        ax.set_yticks([])
    _axes.fit_scale(ax, values, shows_zero=True)
    ax.autoscale(axis="y")  # the margins were those of a linear scale
    ax.set_axisbelow(True)
    ax.grid(alpha=0.25)


def label_categories(ax: "Axes", names: Sequence[str]) -> None:
    """Write the names at 0, 1, 2, ... on the x axis, shortened and tilted to fit."""
    shown = range(0, len(names), math.ceil(len(names) / _MOST_CATEGORIES_LABELLED))
    labels, half = [names[i] for i in shown], _LONGEST_LABEL // 2
    labels = [f"{t[:half]}\u2026{t[1 - half :]}" if len(t) > _LONGEST_LABEL else t for t in labels]
    style: dict[str, Any] = {}
    if len(labels) * max(map(len, labels)) > 28:
        style = {
            "rotation": 40 if len(labels) <= 10 else 90,
            "rotation_mode": "anchor",
            "ha": "right",
        }
        style |= {"size": "x-small", "va": "center"} if len(labels) > 10 else {"size": "small"}
    ax.set_xticks(shown, map(_axes.literal, labels), **style)
    ax.set_xlim(-0.5, len(names) - 0.5)

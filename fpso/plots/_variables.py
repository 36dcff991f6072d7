"""The value against each variable, with a dot for each evaluation."""

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fpso._api.evaluations import RecordedRun, recorded_runs
from fpso._core.checks import choice, whole
from fpso._core.elementwise import Array, Mask
from fpso._evaluate.record import INFEASIBLE, NAN, OK
from fpso._store.log_variables import INTEGER, LoggedVariable, choice_from
from fpso.plots import _axes
from fpso.plots._log import (
    PROBLEM,
    Numbers,
    PathLike,
    Reader,
    ranges,
    reading,
    require_one_objective,
    title_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_CHOICES_LABELLED, _LONGEST_LABEL = 24, 30, 22
_MOST_VECTOR_DOTS = 5000
_STRIP_BOTTOM, _STRIP_HEIGHT = 1.02, 0.08  # in heights of the panel

_FEASIBLE, _VIOLATING, _SPARED, _FAILED, _NOT_FINITE = range(5)
# The marks above a panel, for points that have no place in it.
_WITHOUT_VALUE: dict[int, dict[str, Any]] = {
    _SPARED: {"label": "infeasible, not evaluated", "marker": "|", "color": "0.45"},
    _NOT_FINITE: {"label": "NaN or infinite", "marker": "+", "color": "#e07b00"},
    _FAILED: {"label": "failed", "marker": "x", "color": "#d62728"},
}


class _Points(NamedTuple):
    """The evaluations in order. `x` has a column for each of the `variables` that are drawn."""

    variables: list[LoggedVariable]
    x: Array
    value: Array
    kind: Array
    best: int | None


def variables(
    log: PathLike,
    runs: Numbers = None,
    *,
    variables: Sequence[int | str] | str | None = None,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "Figure":
    """A panel for each variable, with the value of every evaluation against it.

    The runs need `record_evaluations=True`; by default they are all on the latest run's problem.
    `variables` picks some by name or index. `ax` is axes of your own, one for each variable.
    """
    with reading(log) as reader:
        require_one_objective(
            reader, listed := reader.several(runs, PROBLEM), "picture of variables"
        )
        recorded = recorded_runs(reader, listed)
        points = _points(reader, recorded, _chosen(recorded, variables))
    title = title_of(reader, [each.run for each in recorded])
    panels = _new_panels(len(points.variables), title) if ax is None else _own_panels(ax, points)
    for i, panel in enumerate(panels):
        if i == 0 or (ax is None and panel.yaxis.get_tick_params()["labelleft"]):
            panel.set_ylabel(_axes.literal(recorded[-1].run.settings.get("goal") or "value"))
        dots = _draw(panel, points, i)
        _label_variable(panel, points.variables[i])
        _fit_values(panel, points.value)
    figure, legend = _axes.figure_of(panels[0]), panels[0].get_legend_handles_labels()
    if points.best is not None:
        bar = figure.colorbar(
            dots,
            ax=panels,
            label="order of evaluation",
            aspect=25,
            shrink=0.6 if len(panels) > 3 else 1,
        )
        _axes.whole_ticks(bar.ax.yaxis)
    if ax is None:
        columns = 4 if len(legend[0]) == 4 else 3
        figure.legend(
            *legend, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
        )
    else:
        panels[0].legend(*legend, fontsize="small")
    return figure


def _chosen(recorded: Sequence[RecordedRun], given: Any) -> list[str]:
    first, *others = recorded
    names = [variable.name for variable in first.variables]
    if given is None:
        chosen = names[:_MOST_PANELS]
        if len(chosen) < len(names):
            message = f"the first {len(chosen)} of {len(names)} variables are drawn"
            warnings.warn(f"{message}; choose others with variables=", stacklevel=3)
    else:
        chosen = [
            choice("variable", each, names)
            if isinstance(each, str)
            else names[whole("a variable's index", each, 0, len(names) - 1)]
            for each in (given if np.ndim(given) else [given])
        ]
        if not chosen:
            raise ValueError(f"variables is empty; choose from {', '.join(names)}")

    def kinds(each: RecordedRun) -> set[tuple[str, bool]]:
        return {(v.name, bool(v.choices)) for v in each.variables if v.name in chosen}

    if odd := [each.run.number for each in others if kinds(each) != kinds(first)]:
        raise ValueError(
            f"the variables of {ranges(odd)} are not those of run {first.run.number}; choose runs, "
            "or variables, that go together"
        )
    return list(dict.fromkeys(chosen))


def _merged(versions: Sequence[LoggedVariable]) -> LoggedVariable:
    """One variable with the ranges and choices that it had in all the runs."""
    return versions[-1]._replace(
        low=min(v.low for v in versions),
        high=max(v.high for v in versions),
        log=all(v.log for v in versions),
        choices=list(dict.fromkeys(literal for v in versions for literal in v.choices)),
    )


def _kind(status: str, violation: float) -> int:
    if status in (OK, NAN):
        return _FEASIBLE if violation == 0 else _VIOLATING
    return _SPARED if status == INFEASIBLE else _FAILED


def _points(reader: Reader, recorded: Sequence[RecordedRun], names: Sequence[str]) -> _Points:
    by_name = [{v.name: (i, v) for i, v in enumerate(each.variables)} for each in recorded]
    merged = [_merged([own[name][1] for own in by_name]) for name in names]
    tables = []
    for each, own in zip(recorded, by_name, strict=True):
        picked = [own[name][0] for name in names]
        rows = (
            (*(e.x[i] for i in picked), e.value, _kind(e.status, e.violation))
            for e in each.evaluations(reader)
        )
        tables.append(table := np.fromiter(rows, np.dtype((np.float64, len(names) + 2))))
        for j, variable in enumerate(merged):
            if places := [variable.choices.index(c) for c in own[variable.name][1].choices]:
                table[:, j] = np.take(places, table[:, j].astype(int))
    *x, value, kind = np.concatenate(tables).T
    value = _axes.drawable(value)
    kind[np.isnan(value) & (kind <= _VIOLATING)] = _NOT_FINITE
    cost = np.where(kind == _FEASIBLE, recorded[-1].run.sign * value, np.inf)
    best = int(cost.argmin()) if (kind == _FEASIBLE).any() else None
    return _Points(merged, np.transpose(x), value, kind, best)


def _new_panels(count: int, title: str) -> list["Axes"]:
    from fpso.plots._figure import Figure

    rows = math.ceil(count / (3 if count <= 9 else 4))
    columns = math.ceil(count / rows)
    size = max(3.0 * columns + 1.4, 6.4), 2.7 * rows + 1.2
    figure = Figure(size, layout="constrained")
    figure.suptitle(_axes.wrapped(title, size[0]), x=0.01, ha="left", fontsize="medium")
    panels: list[Axes] = []
    for i in range(count):
        panel = figure.add_subplot(rows, columns, i + 1, sharey=panels[0] if panels else None)
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(which="both", labelleft=i % columns == 0)
        panels.append(panel)
    return panels


def _own_panels(given: Any, points: _Points) -> list["Axes"]:
    panels = list(np.ravel(given))
    if len(panels) != len(points.variables):
        raise ValueError(
            f"ax has {len(panels)} axes for {len(points.variables)} variables; give one for each, "
            "or choose with variables="
        )
    return panels


def _draw(ax: "Axes", points: _Points, column: int) -> Any:
    """Returns the feasible dots, for the colour bar."""
    x, value, count = points.x[:, column], points.value, len(points.value)
    order = np.arange(1, count + 1)
    if points.variables[column].choices:  # spread evenly, or a choice's dots would hide each other
        x = x + 0.5 * (order * (math.sqrt(5) - 1) / 2 % 1 - 0.5)
    size = float(np.clip(600 / math.sqrt(count), 4, 28))
    usual: dict[str, Any] = {"s": size, "rasterized": count > _MOST_VECTOR_DOTS, "clip_on": False}

    def scatter(rows: Mask, y: Array, label: str, **style: Any) -> Any:
        if not rows.any():
            return None
        return ax.scatter(x[rows], y[rows], label=f"{label} ({rows.sum():,})", **usual | style)

    rows = points.kind == _FEASIBLE
    name = "feasible" if np.isin(points.kind, (_VIOLATING, _SPARED)).any() else "evaluated"
    dots = scatter(rows, value, name, c=order[rows], vmin=1, vmax=max(count, 2), lw=0, zorder=3)
    scatter(points.kind == _VIOLATING, value, "infeasible", fc="none", ec="0.55", lw=0.6)
    if (points.kind > _VIOLATING).any():
        _draw_strip(ax)
    middle = np.full(count, _STRIP_BOTTOM + _STRIP_HEIGHT / 2)
    for kind, style in _WITHOUT_VALUE.items():
        scatter(
            points.kind == kind, middle, s=24, lw=1, transform=ax.get_xaxis_transform(), **style
        )
    if (best := points.best) is not None:
        star: dict[str, Any] = {
            "s": 150,
            "marker": "*",
            "fc": "#ff4fa3",
            "ec": "black",
            "lw": 0.7,
            "zorder": 4,
        }
        ax.scatter(x[best], value[best], label=f"best: {value[best]:.6g}", **usual | star)
    return dots


def _draw_strip(ax: "Axes") -> None:
    ends = _STRIP_BOTTOM, _STRIP_BOTTOM + _STRIP_HEIGHT
    ax.fill_between([0, 1], *ends, fc="0.94", transform=ax.transAxes, clip_on=False, zorder=0)
    if ax.get_ylabel():
        place = -0.02, sum(ends) / 2
        ax.text(*place, "no value", transform=ax.transAxes, ha="right", va="center", size="small")


def _fit_values(ax: "Axes", values: Array) -> None:
    if not np.isfinite(values).any():
        ax.set_yticks([])
    _axes.fit_scale(ax, values, shows_zero=True)
    ax.autoscale(axis="y")  # the margins were those of a linear scale
    ax.grid(alpha=0.25)


def _label_variable(ax: "Axes", variable: LoggedVariable) -> None:
    ax.set_xlabel(_axes.literal(variable.name))
    if variable.choices:
        _label_choices(ax, variable.choices)
        return
    low, high = variable.low, variable.high
    ax.update_datalim([(low, 0), (high, 0)], updatey=False)  # no point may have a value
    if low == high:
        ax.set_xticks([low], [f"{low:g}"])
        return
    if variable.log:
        _axes.log_axis(ax, low, high)
    elif variable.kind == INTEGER:
        _axes.whole_ticks(ax.xaxis, 5)
    scale = ax.xaxis.get_transform()
    ends = scale.transform([low, high])
    ax.set_xlim(*scale.inverted().transform(ends + np.ptp(ends) * np.array([-0.04, 0.04])))


def _label_choices(ax: "Axes", literals: Sequence[str]) -> None:
    shown = range(0, len(literals), math.ceil(len(literals) / _MOST_CHOICES_LABELLED))
    values = [choice_from(literals[i]) for i in shown]
    labels = [" ".join(str(value).split()) for value in values]
    if len(set(labels)) < len(labels) or not all(labels):  # as for 1 and "1"
        labels = [literals[i] for i in shown]
    half = _LONGEST_LABEL // 2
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
    ax.set_xlim(-0.5, len(literals) - 0.5)

"""How the rate of evaluation grows with the number of workers."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from executors.backend import warn
from fpso._store.log_pauses import CLOSING_SECONDS
from fpso.plots import _axes
from fpso.plots._history import executor_of, workers_of
from fpso.plots._log import PROBLEM, Numbers, PathLike, Run, ranges, reading, title_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SAME_WORK = (*PROBLEM, "stages")


def speedup(log: PathLike, runs: Numbers = None, *, ax: "Axes | None" = None) -> "Figure":
    """Draw how the rate of evaluation grows with the number of workers.

    There is a curve for each executor and kind of schedule. Rates are relative to the sequential
    runs, or else to the first with the fewest workers. Repeated runs give a median and a range.

    Arguments:
        log: The path of a run log, which `record=` writes.
        runs: The runs' numbers in the log, from 1; by default all with the latest run's problem
            and strategy.
        ax: Axes of your own to draw on.
    """
    with reading(log) as reader:
        timed = _timed(reader.several(runs, _SAME_WORK))
    base = _baseline(timed)
    curves: dict[str, list[Run]] = {}
    for run in timed:
        curves.setdefault(_kind(run), []).append(run)
    ax = _axes.axes(ax, title_of(reader, timed), (6, 4.2))
    unit = float(np.median([_rate(run) for run in base]))
    counts = sorted({_workers(run) for run in timed})
    ideal = np.divide(counts, _workers(base[0]))
    ax.plot(counts, ideal, "--", color="0.6", lw=1, label="ideal")
    for i, (name, members) in enumerate(curves.items()):
        _draw_curve(ax, members, unit, name, i)
    if len({(_kind(run), _workers(run)) for run in timed}) < len(timed):
        _axes.explain(ax, "range of repeated runs", color="0.3", marker="|", ms=10, ls="")
    _axes.whole_ticks(ax.xaxis, 9)
    ax.set(xlabel="workers", ylabel=f"speed-up over {workers_of(base[0])}", ylim=(0, None))
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small")
    return _axes.figure_of(ax)


def _workers(run: Run) -> int:
    return int(run.settings["workers"])


def _kind(run: Run) -> str:
    """The schedule's settings are left out: they usually follow the number of workers."""
    executor, schedule = executor_of(run), run.settings["schedule"]
    return f"{executor}, {schedule.partition('(')[0]}" if schedule else executor


def _rate(run: Run) -> float:
    assert run.result is not None
    return float(run.result["nfev"] / run.result["seconds"])


def _is_timed(run: Run) -> bool:
    """A resumed run's result has all of its evaluations, but only its last call's seconds."""
    if run.status != "finished" or run.ended is None or run.result is None:
        return False
    return bool(0 < run.ended - run.started <= run.result["seconds"] + CLOSING_SECONDS)


def _timed(runs: Sequence[Run]) -> list[Run]:
    if odd := [run.number for run in runs if not run.resembles(runs[0], _SAME_WORK)]:
        raise ValueError(
            f"the problem or strategy of {ranges(odd)} is not that of run {runs[0].number}; "
            "choose runs that did the same work"
        )
    if untimed := [run.number for run in runs if not _is_timed(run)]:
        warn(f"{ranges(untimed)} left out: a run that is unfinished or resumed has no one time")
    return [run for run in runs if run.number not in untimed]


def _baseline(runs: Sequence[Run]) -> list[Run]:
    counts = {_workers(run) for run in runs}
    if len(counts) < 2:
        found = f"only runs with {counts.pop()}" if counts else "none"
        raise ValueError(
            f"a speed-up needs finished runs with different numbers of workers, and there are "
            f"{found}; record the same problem and strategy in this log with another number"
        )
    first = min(runs, key=lambda run: (_workers(run), _kind(run) != "sequential"))
    return [run for run in runs if (_kind(run), _workers(run)) == (_kind(first), _workers(first))]


def _draw_curve(ax: "Axes", runs: Sequence[Run], unit: float, name: str, index: int) -> None:
    counts = sorted({_workers(run) for run in runs})
    gains = [[_rate(run) / unit for run in runs if _workers(run) == count] for count in counts]
    low, middle, high = np.array([np.quantile(each, [0, 0.5, 1]) for each in gains]).T
    ax.plot(counts, middle, marker=_axes.marker(index), color=_axes.colour(index), label=name)
    ax.vlines(counts, low, high, color=_axes.colour(index))

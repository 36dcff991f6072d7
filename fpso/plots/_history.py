"""A run's iterations as arrays, and the groups of runs that differ only in their seeds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from executors.backend import EXECUTOR_NAMES
from fpso._core.elementwise import Array
from fpso.plots._log import PROBLEM, Reader, Run, problem_name

CLOCKS = ("evaluations", "iterations", "seconds")


class History(NamedTuple):
    """`clock` has an entry for each `iteration`, and the others have a row of them an island.

    A clock in seconds leaves out pauses, which were at `resumes` and took `paused` seconds in all.
    """

    run: Run
    clock: Array
    iteration: Array
    value: Array
    violation: Array
    diversity: Array
    resumes: Array
    paused: float


def history_of(reader: Reader, run: Run, clock: str) -> History | None:
    """An island that is behind the others keeps its last figures. None if nothing is logged."""
    island, iteration, *figures = reader.columns(
        "SELECT island, iteration, evaluations, time, best_value, best_violation, diversity "
        "FROM iterations WHERE run = ? ORDER BY island, iteration",
        run.number,
    )
    if not len(island):
        return None
    iterations = np.unique(iteration)
    owned = (np.flatnonzero(island == number) for number in np.unique(island))
    latest = [
        rows[(np.searchsorted(iteration[rows], iterations, "right") - 1).clip(0)] for rows in owned
    ]
    evaluations, time, value, violation, diversity = np.array(figures)[:, latest]
    pauses = reader.pauses(run) if clock == "seconds" else []
    before = np.cumsum([run.started, *(pause.resumed - pause.paused for pause in pauses)])
    part = np.searchsorted([pause.middle for pause in pauses], time)
    seconds = np.maximum.accumulate((time - before[part]).max(axis=0))
    last = part.max()  # a later pause has no iteration after it
    resumes = np.array([pause.paused for pause in pauses[:last]]) - before[:last]
    clocks = dict(zip(CLOCKS, (evaluations.sum(axis=0), iterations, seconds), strict=True))
    return History(
        run,
        clocks[clock],
        iterations,
        value,
        violation,
        diversity,
        resumes,
        before[last] - run.started,
    )


def _traits(run: Run) -> list[str]:
    """What may tell two runs apart, each as the words for a legend."""
    settings = run.settings
    return [
        problem_name(run),
        "maximised" if settings["maximize"] else "minimised",
        settings["strategy"] or "own strategy",
        f"{sum(settings['sizes'])} particles",
        settings["schedule"] or "no schedule",
        workers_of(run),
    ]


def executor_of(run: Run) -> str:
    """The log has "loky" for the name and "Loky" for the object."""
    name: str = run.settings["executor"]
    return name.lower() if name.lower() in EXECUTOR_NAMES else name.removesuffix("Executor") or name


def workers_of(run: Run) -> str:
    executor, workers = executor_of(run), run.settings["workers"]
    return (
        executor
        if executor == "sequential"
        else f"{workers} {executor} worker{'s' * (workers > 1)}"
    )


def grouped(histories: Sequence[History]) -> dict[str, list[History]]:
    """Runs with the same settings, under a label that says how they differ from the others."""
    groups: dict[tuple[str, ...], list[History]] = {}
    for history in histories:
        unnamed = [history.run.settings.get(name) for name in (*PROBLEM, "stages")]
        groups.setdefault((*_traits(history.run), repr(unnamed)), []).append(history)
    varies = [len(set(column)) > 1 for column in zip(*groups, strict=True)][:-1]
    labels = [", ".join(key[i] for i in np.flatnonzero(varies)) for key in groups]
    return {
        label
        if labels.count(label) == 1
        else f"{label} as run {group[0].run.number}".strip(): group
        for label, group in zip(labels, groups.values(), strict=True)
    }

"""Cutting a swarm into islands, passing the best between them, and joining them again."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from fpso._core.swarm import ROWS, Best, Swarm


def split(swarm: Swarm, sizes: Sequence[int]) -> tuple[Swarm, ...]:
    """Consecutive blocks of particles. They share the evaluations so far in proportion."""
    ends = list(itertools.accumulate(sizes, initial=0))
    return tuple(
        swarm.take(slice(first, last)).replace(
            evaluations=swarm.evaluations * last // ends[-1] - swarm.evaluations * first // ends[-1]
        )
        for first, last in itertools.pairwise(ends)
    )


def overall_best(islands: Sequence[Swarm]) -> Best:
    """The best of the islands' bests; on a tie, the earliest found."""
    return min((i.best for i in islands), key=lambda b: (b.violation, b.value, b.iteration))


def join(islands: Sequence[Swarm]) -> Swarm:
    """One swarm of all the particles. Of the stages' memory it keeps what all islands share."""
    first, *others = islands
    if not others:
        return first
    return first.replace(
        **{name: np.concatenate([getattr(island, name) for island in islands]) for name in ROWS},
        best=overall_best(islands),
        iteration=max(island.iteration for island in islands),
        evaluations=sum(island.evaluations for island in islands),
        budget=None if first.budget is None else sum(island.budget or 0 for island in islands),
        memory={
            name: array
            for name, array in first.memory.items()
            if all(np.array_equal(array, other.memory.get(name, math.nan)) for other in others)
        },
    )


def migrate(islands: Sequence[Swarm]) -> tuple[Swarm, ...]:
    """Each island that it beats takes the overall best, as its worst particle's personal best."""
    best = overall_best(islands)
    return tuple(_adopt(island, best) if best.beats(island.best) else island for island in islands)


def _adopt(island: Swarm, best: Best) -> Swarm:
    worst = np.arange(len(island)) == island.ranking()[-1]
    return island.replace(
        best_position=np.where(worst[:, None], best.position, island.best_position),
        best_value=np.where(worst, best.value, island.best_value),
        best_violation=np.where(worst, best.violation, island.best_violation),
        best=best,
    )

"""Cutting a swarm into islands, and joining them again."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from fpso._core.elementwise import Array
from fpso._core.swarm import FRONT_ROWS, ROWS, Best, Swarm, particle_memory, standing
from fpso._search.state import SearchState
from fpso._search.step import recommended
from fpso.stages._front import FRONT, undominated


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
    return min((i.best for i in islands), key=standing)


def overall_front(islands: Sequence[Swarm]) -> Array:
    """The rows of the islands' fronts that no other dominates."""
    tables = [FRONT.get(island).rows for island in islands]
    return undominated(np.concatenate(tables), len(tables[0]), islands[0].objectives)


def recommendations(search: SearchState) -> list[Array]:
    """The points that the islands' stages take to be good, with each island's first one first."""
    ranks = itertools.zip_longest(*map(recommended, search.settings.trees, search.islands))
    return [point for rank in ranks for point in rank if point is not None]


def join(islands: Sequence[Swarm]) -> Swarm:
    """One swarm of all the particles.

    Of the stages' memory it keeps what all islands share, and what all hold for each particle.
    """
    first, *others = islands
    if not others:
        return first
    memory = {
        name: array
        for name, array in first.memory.items()
        if name not in first.particle_memory
        and all(np.array_equal(array, other.memory.get(name, math.nan)) for other in others)
    }
    for name in particle_memory(first):
        parts = [island.memory[name] for island in islands if name in particle_memory(island)]
        if len(parts) == len(islands) and len({part.shape[1:] for part in parts}) == 1:
            memory[name] = np.concatenate(parts)
    if first.objectives > 1:
        memory[FRONT_ROWS] = overall_front(islands)
    return first.replace(
        **{name: np.concatenate([getattr(island, name) for island in islands]) for name in ROWS},
        best=overall_best(islands),
        iteration=max(island.iteration for island in islands),
        evaluations=sum(island.evaluations for island in islands),
        budget=None if first.budget is None else sum(island.budget or 0 for island in islands),
        memory=memory,
    )

"""Who informs whom: `(key, swarm) -> indices`.

Row i of the table lists the neighbours of particle i. A table of one row is shared by all.
Rows of different lengths are padded with -1.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fpso._core import keys
from fpso._core.checks import whole
from fpso._core.elementwise import Array, Indices, frozen
from fpso._core.keys import Key
from fpso._core.swarm import Swarm
from fpso.stages._stage import Adapt, Topology, stage

_DISTANCES_AT_ONCE = 2**18


@stage
def global_best() -> Topology:
    """Everyone informs everyone (Kennedy and Eberhart, 1995)."""
    return lambda key, swarm: np.arange(len(swarm))[None, :]


@functools.lru_cache(maxsize=8)
def _circle(count: int, offsets: tuple[int, ...]) -> Indices:
    distinct = list(dict.fromkeys(offset % count for offset in offsets))
    table: Indices = frozen((np.arange(count)[:, None] + distinct) % count)
    return table


@stage
def ring(radius: int = 1) -> Topology:
    """Itself and the `radius` particles on each side, in a circle (Eberhart and Kennedy, 1995).

    >>> ring()(None, range(5))[0]
    array([4, 0, 1])
    """
    radius = whole("radius", radius, 1)

    def topology(key: Key, swarm: Swarm) -> Indices:
        reach = min(radius, len(swarm))
        return _circle(len(swarm), tuple(range(-reach, reach + 1)))

    return topology


@stage
def von_neumann() -> Topology:
    """Itself and four neighbours on a near-square grid (Kennedy and Mendes, 2002).

    The grid is wrapped as a helix, so that it fits any number of particles.

    >>> von_neumann()(None, range(9))[4]
    array([4, 3, 5, 1, 7])
    """

    def topology(key: Key, swarm: Swarm) -> Indices:
        side = math.isqrt(len(swarm))
        return _circle(len(swarm), (0, -1, 1, -side, side))

    return topology


def _padded(rows: Sequence[Sequence[int]]) -> Indices:
    table = np.full((len(rows), max(map(len, rows))), -1)
    for line, row in zip(table, rows, strict=True):
        line[: len(row)] = row
    return table


@stage
def neighbour_list(lists: Sequence[Sequence[int]]) -> Topology:
    """`lists[i]` names the neighbours of particle i. Include i for it to inform itself.

    >>> neighbour_list([[0, 1], [1]])(None, range(2))
    array([[ 0,  1],
           [ 1, -1]])
    """
    if not len(lists) or not all(len(row) for row in lists):
        raise ValueError("neighbour_list needs one non-empty list of indices for each particle")
    last = len(lists) - 1
    rows = [
        [whole(f"a neighbour of particle {i}", index, 0, last) for index in row]
        for i, row in enumerate(lists)
    ]
    table: Indices = frozen(_padded(rows))

    def topology(key: Key, swarm: Swarm) -> Indices:
        if len(swarm) != len(table):
            raise ValueError(
                f"neighbour_list has {len(table)} rows, but the swarm or island has {len(swarm)} "
                "particles; give one row for each particle"
            )
        return table

    return topology


@stage
def adaptive_random(informs: int = 3) -> tuple[Topology, Adapt]:
    """Each particle informs itself and `informs` random ones (Clerc, Standard PSO 2007).

    The links are drawn anew after every iteration that did not improve the best.
    """
    informs = whole("informs", informs, 1, 10_000)

    def update(key: Key, swarm: Swarm) -> Swarm:
        count = len(swarm)
        improved = swarm.best.iteration == swarm.iteration - 1
        if improved and len(swarm.memory.get("links", ())) == count:
            return swarm
        heard = [{i} for i in range(count)]
        for speaker, row in enumerate((keys.uniform(key, (count, informs)) * count).astype(int)):
            for listener in row:
                heard[listener].add(speaker)
        return swarm.remember(links=_padded([sorted(row) for row in heard]))

    return lambda key, swarm: swarm.memory["links"], update


@stage
def nearest(k: int = 3) -> Topology:
    """Itself and the k particles nearest to it now, by Euclidean distance (Bortolotti and Izzo).

    Of equally near particles, the lower index wins. Memory is linear in the swarm, and time is
    quadratic.
    """
    k = whole("k", k, 1)

    def topology(key: Key, swarm: Swarm) -> Indices:
        count = len(swarm)
        columns, block = np.ascontiguousarray(swarm.position.T), _DISTANCES_AT_ONCE // count + 1
        blocks = (np.arange(first, min(first + block, count)) for first in range(0, count, block))
        return np.concatenate([_closest(columns, rows, min(k + 1, count)) for rows in blocks])

    return topology


def _closest(columns: Array, rows: Indices, k: int) -> Any:
    # One variable at a time, because a matrix product's bits would depend on the BLAS.
    distance = np.zeros((len(rows), columns.shape[1]))
    gap = np.empty_like(distance)
    for column in columns:
        np.subtract(column[rows, None], column, out=gap)
        distance += np.square(gap, out=gap)
    lines = np.arange(len(rows))
    np.minimum(distance, np.finfo(float).max, out=distance)
    distance[lines, rows] = -1.0
    found = []
    for _ in range(k):
        found.append(distance.argmin(axis=1))
        distance[lines, found[-1]] = math.inf
    return np.column_stack(found)

"""Differential evolution as a proposer. It keeps points as shares of the box's width."""

import math
from typing import NamedTuple

import numpy as np

from fpso._core import keys
from fpso._core.checks import flag, real
from fpso._core.distributions import gaussian, one_of, uniform
from fpso._core.elementwise import Array, Cell, Indices, clip, each, select
from fpso._core.keys import Key
from fpso._core.matrices import as_column, as_row, dot, row_dots
from fpso._core.powers import exp, log
from fpso._core.swarm import Swarm
from fpso._core.tables import columns_between, indices_of, rows_at, side_by_side, stacked, with_rows
from fpso.stages._kernel import built_in
from fpso.stages._kinds import Proposer
from fpso.stages._linear_algebra import points_at, shares_from
from fpso.stages._plan import has_room, is_at_a_constraint, is_early, plan_of
from fpso.stages._restart import FLAT
from fpso.stages._scored import (
    POSITION,
    Table,
    best_standing,
    empty_table,
    no_points,
    order_of,
    particle_notes,
    positions_in,
    returned,
    scored_at,
    standing_in,
    with_notes,
    without_notes,
)
from fpso.stages._stage import for_one_objective, stage
from fpso.stages._start import scatter
from fpso.stages._state import State

_SIZE, _MOST_PER_VARIABLE = 1.2, 20.0  # the first is a factor on the root of its evaluations
_LEAST_FIRST_SIZE, _LAST_SIZE, _MOST_CELLS = 12, 4, 100_000
_FACTOR, _FACTOR_BY_SUCCESS, _FACTOR_SPREAD = 0.4, 0.25, 0.02
_ELITE, _ELITE_BY_SUCCESS, _RANK_PRESSURE = 0.7, 7.0, 3.0
_MEMORY, _CROSSOVER_SPREAD = 5, 0.05
# It ends this many spreads behind the best point, or this close to it in shares of the width.
_PROSPECT, _SAME = 1000.0, 0.002
_CROSSED = 2  # in a particle's notes, after its parent's standing: its share of new coordinates


class Differences(NamedTuple):
    """A run of `span` evaluations, or none if that is 0. A generation is a trial a point."""

    crossovers: Array  # the rates that worked in the last few generations
    ran_in: int = 0  # the plan
    span: int = 0
    first_size: int = 0
    asked: int = 0
    told: int = 0
    success: float = 0.5  # the share of the last generation's trials that beat their parents
    trials: int = 0
    wins: int = 0
    crossed: float = 0.0  # the winners' crossover rates and their squares, weighted by their gains
    crossed_squares: float = 0.0


def _begun(swarm: Swarm, share: float) -> Differences:
    d, plan = swarm.box._free_count, plan_of(swarm)
    span = int(share * (plan - swarm.evaluations)) + 1
    size = int(min(_MOST_PER_VARIABLE * d, _SIZE * math.sqrt(span), _MOST_CELLS / d))
    rates, size = np.full(_MEMORY, 1.0), max(size, _LEAST_FIRST_SIZE)
    return Differences(rates, plan, span, size, 0, 0, 0.5, 0, 0, 0.0, 0.0)  # numba has no defaults


def _size(run: Differences) -> int:
    return _LAST_SIZE + int((run.first_size - _LAST_SIZE) * max(0.0, 1 - run.told / run.span))


def _counted(run: Differences, trials: Array, noted: Array) -> tuple[Differences, Array]:
    """The run after these trials, and those of them that are no worse than their parents."""
    has_won, count, wins = np.zeros(len(trials), np.bool_), run.trials, run.wins
    crossed, squares = run.crossed, run.crossed_squares
    for i in range(len(trials)):
        standing, parent, rate = standing_in(trials, i), standing_in(noted, i), noted[i, _CROSSED]
        has_won[i] = standing <= parent
        count += int(rate > 0)
        if standing <= parent and rate > 0:
            gain = parent[0] - standing[0] if standing[0] < parent[0] else parent[1] - standing[1]
            gain, wins = gain if gain < math.inf else 0.0, wins + 1
            crossed, squares = crossed + gain * rate, squares + gain * rate * rate
    run = run._replace(told=run.told + len(trials))
    if count >= _size(run):
        rates = run.crossovers
        if 0 < crossed < math.inf:
            rates = stacked(rates[1:], np.full(1, (rates[0] + squares / crossed) / 2))
        run = run._replace(crossovers=rates, success=wins / count)
        count, wins, crossed, squares = 0, 0, 0.0, 0.0
    run = run._replace(trials=count, wins=wins, crossed=crossed, crossed_squares=squares)
    return run, rows_at(trials, indices_of(has_won))


def _renewed(front: Array, winners: Array, size: int) -> Array:
    """The winners take the places of the oldest points, and the worst go when it shrinks."""
    front = stacked(front, winners)[max(0, len(winners) - max(0, size - len(front))) :]
    if len(front) <= size:
        return front
    stays = with_rows(
        np.zeros(len(front), np.bool_), order_of(front)[:size], np.ones(size, np.bool_)
    )
    return rows_at(front, indices_of(stays))


def _is_over(run: Differences, front: Array, order: Indices, swarm: Swarm) -> bool:
    """Whether its time is up, or it has closed in on one level, or on what is already known."""
    if run.told >= run.span:
        return True
    if len(front) < _size(run):
        return False
    first, middle = standing_in(front, order[0]), order[len(order) // 2]
    violation, value = standing_in(front, middle)
    spread = value - first[1]
    if not violation and (
        spread <= FLAT * abs(first[1]) or _PROSPECT * spread < first[1] - swarm.best.value
    ):
        return True
    gap = (
        shares_from(swarm.box.low, as_row(swarm.best.position), swarm.box)[0]
        - front[middle][POSITION:]
    )
    return best_standing(swarm) < first and bool(dot(gap, gap) < len(gap) * _SAME * _SAME)


def _by_rank(share: Cell, count: Cell) -> Cell:
    place = -log(1.0 - share * (1.0 - exp(-_RANK_PRESSURE))) / _RANK_PRESSURE
    return np.intp(clip(place * count, 0.0, count - 1.0))


def _is_crossed(chance: Cell, usual: Cell, normal: Cell, column: Cell, forced: Cell) -> Cell:
    return select((chance < usual + _CROSSOVER_SPREAD * normal) | (column == forced), 1.0, 0.0)


def _mutant(x: Cell, a: Cell, b: Cell, c: Cell, usual: Cell, normal: Cell) -> Cell:
    return x + (usual + _FACTOR_SPREAD * normal) * ((a - x) + (b - c))


def _trial(x: Cell, mutant: Cell, is_crossed: Cell, chance: Cell) -> Cell:
    """A coordinate that would leave the box is drawn afresh."""
    return select(is_crossed > 0, select((mutant >= 0) & (mutant <= 1), mutant, chance), x)


def _trials(
    key: Key, run: Differences, front: Array, order: Indices, elite: Array, count: int
) -> tuple[Array, Array]:
    """Each moves a point of the front towards one of the elite, and by a difference of two more."""
    size, d = len(front), front.shape[1] - POSITION
    draws, normals = uniform(keys.fold(key, 0), (6, count)), gaussian(keys.fold(key, 1), (2, count))
    chances = uniform(keys.fold(key, 2), (2 * count, d))
    leaders = max(2, int(size * _ELITE * exp(-_ELITE_BY_SUCCESS * run.success)))
    parents = rows_at(front, each(one_of, draws[0], size))
    x = positions_in(parents)
    a = positions_in(rows_at(elite, each(one_of, draws[1], leaders)))
    b = positions_in(rows_at(front, rows_at(order, each(_by_rank, draws[2], size))))
    c = positions_in(rows_at(elite, each(one_of, draws[3], size)))
    factor = _FACTOR + _FACTOR_BY_SUCCESS * (1 - 2 / (1 + exp(10 * run.success)))
    usual = rows_at(run.crossovers, each(one_of, draws[4], len(run.crossovers)))
    forced, spread = as_column(each(one_of, draws[5], d)), as_column(normals[0])
    is_crossed = each(_is_crossed, chances[:count], as_column(usual), spread, np.arange(d), forced)
    mutants = each(_mutant, x, a, b, c, factor, as_column(normals[1]))
    shares = as_column(row_dots(is_crossed, is_crossed) / d)
    noted = side_by_side(columns_between(parents, 0, POSITION), shares)
    return each(_trial, x, mutants, is_crossed, chances[count:]), noted


def _differed(
    key: Key,
    swarm: Swarm,
    told: Indices,
    rows: Indices,
    share: float,
    waits: bool,
    progress: State[Differences],
    latest: State[Table],
    bests: State[Table],
    parents: State[Table],
) -> tuple[Swarm, Array]:
    box, run, points = swarm.box, progress.get(swarm), no_points(swarm)
    if not run.span:
        is_due = run.ran_in != plan_of(swarm) and has_room(swarm) and not is_early(swarm)
        is_due &= not is_at_a_constraint(swarm)
        if not (len(rows) and box._free_count and (is_due or not waits)):
            return swarm, points
        run, nobody = _begun(swarm, share), Table(np.empty((0, POSITION + box._free_count)))
        swarm = bests.set(latest.set(swarm, nobody), nobody)
    swarm, own, noted = returned(swarm, told, parents)
    arrived = scored_at(swarm, own, shares_from(box.low, rows_at(swarm.position, own), box))
    run, winners = _counted(run, arrived, noted)
    front = _renewed(latest.get(swarm).rows, winners, _size(run))
    elite = stacked(bests.get(swarm).rows, winners)
    elite, order = rows_at(elite, order_of(elite)[: len(front)]), order_of(front)
    if len(rows) and _is_over(run, front, order, swarm):
        run, front, elite = run._replace(span=0), front[:0], elite[:0]
        swarm = without_notes(swarm, parents)
    elif len(rows):
        if run.asked < run.first_size or len(front) < _LAST_SIZE:
            points, orphans = scatter(key, len(rows), box), np.full((len(rows), POSITION), math.inf)
            noted = side_by_side(orphans, np.zeros((len(rows), 1)))
        else:
            shares, noted = _trials(key, run, front, order, elite, len(rows))
            points = points_at(box.low, shares, box)
        run = run._replace(asked=run.asked + len(rows))
        swarm = with_notes(swarm, rows, noted, parents)
    return progress.set(bests.set(latest.set(swarm, Table(front)), Table(elite)), run), points


@for_one_objective
@stage
def differential_evolution(share: float = 0.9, waits: bool = True) -> Proposer:
    """A proposer with a large, shrinking population of good points, which moves by differences.

    It suits rugged landscapes. A new point is one of the population, moved towards one of the best
    and by the difference of two others, in some of its variables. One that beats its parent takes
    the place of the oldest point. After Stanovov and Semenkin's L-SRTDE, "Success Rate-based
    Adaptive Differential Evolution L-SRTDE for CEC 2024 Competition".

    Arguments:
        share: the share of the remaining budget over which the population shrinks to 4, unless it
            converges first.
        waits: True is for taking turns with other proposers. It then runs once in a budget, and
            places no particles while the run is young or noisy, when too little of the budget is
            left, or when the search has ended up at a constraint, along which it could only creep.

    Examples:
        >>> import fpso
        >>> strategy = fpso.Strategy(propose=differential_evolution(1.0, waits=False), size=10)
        >>> ripples = lambda x: (x * x - 10 * np.cos(2 * np.pi * x) + 10).sum()
        >>> bounds = [(-4, 6)] * 2
        >>> result = fpso.minimize(ripples, bounds, strategy=strategy, evaluations=3000, seed=1)
        >>> result.fun < 0.5  # each other minimum is 1 or more
        True
    """
    if real("share", share, positive=True) > 1:
        raise ValueError(f"share is {share!r}, which is more than the whole budget; give at most 1")
    return built_in(
        Proposer,
        _differed,
        float(share),
        flag("waits", waits),
        State(Differences, lambda swarm: Differences(np.empty(0))),
        empty_table("front"),
        empty_table("elite"),
        particle_notes("parents", lambda swarm: _CROSSED + 1),
    )

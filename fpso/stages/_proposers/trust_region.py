"""A local model as a proposer: which points it keeps, when it fits, and what that may cost."""

import math
from typing import NamedTuple

import numpy as np

from fpso._core import keys
from fpso._core.checks import real
from fpso._core.distributions import uniform
from fpso._core.elementwise import Array, Cell, Indices, each, select
from fpso._core.keys import Key
from fpso._core.matrices import (
    applied,
    as_column,
    as_row,
    norm,
    row_dots,
    scaled,
    transposed,
)
from fpso._core.powers import power
from fpso._core.swarm import Swarm
from fpso._core.tables import (
    all_finite,
    column_at,
    columns_between,
    count_of,
    rows_at,
    side_by_side,
    stacked,
)
from fpso.stages._kernel import built_in
from fpso.stages._kinds import Known, Proposer
from fpso.stages._linear_algebra import on_steps, shares_from
from fpso.stages._plan import plan_of
from fpso.stages._proposers.local_model import fitted
from fpso.stages._proposers.model_steps import (
    Frame,
    best_steps,
    gains,
    is_negligible,
    points_of,
    samples,
    subproblem_of,
)
from fpso.stages._proposers.region import (
    FIRST_RADIUS,
    IS_STEP,
    NOTES,
    Region,
    after_own,
    moved_to,
    new_region,
    next_radius,
    position_of,
    squeezed,
    steps_to,
)
from fpso.stages._scored import (
    POSITION,
    VALUE,
    VIOLATION,
    Table,
    ascending,
    best_standing,
    complete,
    empty_table,
    latest_standing,
    no_points,
    order_of,
    particle_notes,
    returned,
    scored_at,
    standing_in,
    with_notes,
    without_notes,
)
from fpso.stages._stage import Parts, for_one_objective, stage
from fpso.stages._state import State

_MOST_VARIABLES, _MOST_CONSTRAINTS = 100, 500
_POINTS_A_TERM, _MOST_POINTS = 1.6, 130.0
_FIRST_WAIT, _NEAR = 1.35, 2.75  # points for each variable
_FAR, _LOST = 1e3, 1e-4  # in extents of the near points: the farthest point, and the least radius
_FLAT, _PROSPECT = 1e-13, 30.0  # a rise that is rounding; and the rises by which it may trail
_SMALLEST_AGAIN = 0.3  # of the first radius
_QUEUED = 0.12  # of its particles in flight
# Work is counted in multiplications. Below a budget of `_DEAR`, evaluations are taken to be dear.
_WORK, _DEAR, _WORK_AN_EVALUATION, _CONSTRAINED = 5e7, 5000.0, 300.0, 4.0
_OVERHEAD, _REFUND = 1e5, 3e5  # for each fit; and for each new best point that it finds


class Ration(NamedTuple):
    """The work that it may still do in this plan, and the swarm's best at the last call."""

    plan: int = 0
    credit: float = 0.0
    record_violation: float = math.inf
    record_value: float = math.inf


def _most_points(d: int) -> int:
    return int(min(_POINTS_A_TERM * (d + 1) * (d + 2) / 2 + 4, max(_MOST_POINTS, 2.0 * d + 1)))


def _work_of_fit(d: int, terms: int) -> float:
    k = _most_points(d)
    return k * k * (d + 10 + k / 6 + terms) + d * d * (5 * k + 8 * d + 8 * terms) + _OVERHEAD


def _allowance(swarm: Swarm, effort: float) -> float:
    """The work for the whole plan, or 0 if that would not pay for a useful number of fits."""
    d, terms, plan = swarm.box._free_count, swarm.constraints.shape[1], plan_of(swarm)
    if swarm.noisy or not 0 < d <= _MOST_VARIABLES or terms > _MOST_CONSTRAINTS:
        return 0.0
    dearness = _DEAR / plan * math.sqrt(max(1.0, len(swarm) / 10))  # more workers, dearer rounds
    work = _WORK * max(1.0, dearness * dearness) * (_CONSTRAINED if terms else 1.0)
    work = effort * (work + _WORK_AN_EVALUATION * plan)
    return work if work > (2 * d + 1) * _work_of_fit(d, terms) else 0.0


def _points(swarm: Swarm, rows: Indices) -> Array:
    positions = on_steps(rows_at(swarm.position, rows), swarm.box)
    return scored_at(swarm, rows, side_by_side(positions, rows_at(swarm.constraints, rows)))


def _heard(
    region: Region, pool: Array, points: Array, swarm: Swarm, is_record: bool
) -> tuple[Region, Array]:
    """The region and its pool after anyone's points. It follows those that are the best ever."""
    box, terms = swarm.box, points.shape[1] - POSITION - swarm.box.dimensions
    if not len(points):
        return region, pool
    if len(region.multipliers) != 1 + terms:
        d = box._free_count
        region, pool = new_region(d, terms, FIRST_RADIUS, int(_FIRST_WAIT * d) + 1), points[:0]
    pool, most = stacked(pool, points), _most_points(box._free_count)
    if len(pool) > 4 * most + len(swarm):  # the first were the nearest at the last fit
        pool = stacked(pool[: 2 * most + len(swarm)], pool[len(pool) - most :])
    if region.waiting > 0 or is_record:
        best = rows_at(points, order_of(points)[:1])
        standing = standing_in(best, 0)
        if not len(region.centre) or standing < standing_in(region.centre, 0):
            if region.waiting > 0:
                region = region._replace(centre=best)
            elif standing == best_standing(swarm):
                region = moved_to(region, best, box)
    return region._replace(waiting=max(0, region.waiting - len(points))), pool


def _nearest(pool: Array, region: Region, swarm: Swarm) -> tuple[Array, Array, Array]:
    """The distinct points nearest the centre, in order, with the steps to them and how long."""
    steps = steps_to(pool, region, swarm.box)
    lengths = np.sqrt(row_dots(steps, steps))
    order, count, last = ascending(lengths), 0, -1
    for row in order.copy():
        is_again = (
            last >= 0 and lengths[row] == lengths[last] and pool[row, VALUE] == pool[last, VALUE]
        )
        if lengths[row] > 0 and not is_again:
            order[count], count, last = row, count + 1, row
    order = order[: min(count, 2 * _most_points(len(region.shape)))]
    return rows_at(pool, order), rows_at(steps, order), rows_at(lengths, order)


def _is_spent(region: Region, rises: Array, extent: float, swarm: Swarm) -> bool:
    """Whether it has converged, or has no prospect of beating the best point."""
    violation, value = standing_in(region.centre, 0)
    if violation > 0:
        return region.radius < 1e-12
    rise = np.abs(rises).max()
    is_hopeless = rise <= _FLAT * abs(value) or _PROSPECT * rise < value - swarm.best.value
    return bool(is_hopeless or region.radius < max(1e-15, _LOST * extent))


def _typical(rises: Array) -> float:
    sizes = np.abs(rises)
    order = ascending(sizes)
    typical = sizes[order[int(0.6 * len(order))]]
    return typical if typical > 0 else sizes[order[-1]] + 1e-300  # type: ignore[no-any-return]


def _multiplier(force: Cell, steepness: Cell, most: Cell) -> Cell:
    return select(force < most, force / steepness, 0.0)


def _planned(
    key: Key, region: Region, pool: Array, steps: Array, lengths: Array, swarm: Swarm, count: int
) -> tuple[Region, Array]:
    """The region after a fit, and notes and positions for that many particles, or none if spent."""
    box, d = swarm.box, len(region.shape)
    near = min(len(lengths), int(_NEAR * d) + 1)
    extent = max(np.float64(region.radius), lengths[near - 1])
    used = min(_most_points(d), count_of(lengths <= _FAR * extent))
    changes = pool[:used] - region.centre
    terms = columns_between(changes, POSITION + box.dimensions, changes.shape[1])
    rises = stacked(as_row(column_at(changes, VALUE)), transposed(terms))
    nothing = np.empty((0, NOTES + box.dimensions))
    if _is_spent(region, rises[0][:near], extent, swarm):
        return region, nothing

    # The model is of the Lagrangian, whose curvature is the one that counts along the constraints.
    lagrangian, inside = applied(region.multipliers, rises), min(used, count_of(lengths <= extent))
    scale = _typical(lagrangian[:inside]) + (
        1e-3 * _typical(rises[0][:inside]) if len(rises) > 1 else 0.0
    )
    rises = scaled(stacked(as_row(lagrangian), rises[1:]), 1.0 / scale)
    across = transposed(region.shape)
    reach, unit = np.sqrt(row_dots(across, across)), scale / extent / extent
    axes, last_hessian = region.shape / reach, scaled(region.hessian, 1.0 / unit)
    model = fitted(scaled(steps[:used], 1.0 / extent), rises, axes, last_hessian, near)
    if not (len(model.root) and all_finite(model.hessian) and all_finite(model.slopes)):
        return region, nothing

    centre, shape = position_of(region.centre, box)[0], scaled(region.shape, extent)
    frame = Frame(centre, shape, scaled(region.inverse, 1.0 / extent), reach * extent, box)
    slope = model.slopes[0] - applied(region.multipliers[1:], model.slopes[1:])
    levels, radius = region.centre[0][POSITION + box.dimensions :] / scale, region.radius / extent
    problem, steepness = subproblem_of(model, slope, levels, frame)
    best, forces = best_steps(problem, model, frame, steepness, radius, region.margin, count)
    needs_sample = is_negligible(best[0], radius) or (count == 1 and region.repairs >= 1)
    taken = best[int(needs_sample) :]
    around = samples(key, problem, model, frame, best[0], radius, count - len(taken), count)
    planned = stacked(taken, around)
    is_step = stacked(np.full((len(taken), 1), 1.0), np.zeros((len(around), 1)))
    expected = side_by_side(
        as_column(extent * np.sqrt(row_dots(planned, planned))),
        as_column(scale * gains(planned, problem)),
    )
    queue = side_by_side(side_by_side(is_step, expected), points_of(planned, frame))

    most = 1e3 * (norm(slope) + norm(model.hessian))
    multipliers = each(_multiplier, forces[: len(steepness)], steepness, most)
    region = region._replace(
        hessian=scaled(model.hessian, unit),
        multipliers=stacked(region.multipliers[:1], multipliers),
        repairs=min(region.repairs - 1, 1.0) if region.repairs >= 1 else region.repairs,
    )
    region = squeezed(region, model.hessian, norm(slope) / radius)
    return region._replace(news=0), queue if all_finite(queue) else nothing


def _modelled(
    key: Key,
    swarm: Swarm,
    told: Indices,
    rows: Indices,
    effort: float,
    rationing: State[Ration],
    trusted: State[Region],
    pooled: State[Table],
    queued: State[Table],
    sent: State[Table],
) -> tuple[Swarm, Array]:
    allowance, box = _allowance(swarm, effort), swarm.box
    if not allowance:
        return swarm, no_points(swarm)
    ration, region, pool = rationing.get(swarm), trusted.get(swarm), pooled.get(swarm).rows
    plan, record, d = plan_of(swarm), best_standing(swarm), box._free_count
    credit = (
        ration.credit + allowance / 2 * len(told) / plan if plan == ration.plan else allowance / 2
    )
    is_record = record < (ration.record_violation, ration.record_value)

    swarm, own, noted = returned(swarm, told, sent)
    arrived = _points(swarm, told)
    if len(own) and region.centre.shape[1] == arrived.shape[1] and len(region.centre):
        region = after_own(region, _points(swarm, own), noted)
        credit += _REFUND * int(is_record and standing_in(region.centre, 0) == record)
    if is_record and not swarm.constraints.shape[1] and record < latest_standing(swarm, told):
        standing = np.empty((1, POSITION))
        standing[0, VIOLATION], standing[0, VALUE] = record
        arrived = stacked(
            arrived, side_by_side(standing, on_steps(as_row(swarm.best.position), box))
        )
    region, pool = _heard(region, pool, complete(arrived), swarm, is_record)

    queue = queued.get(swarm).rows
    if len(rows) and not len(queue) and credit > 0 and len(region.centre) and not region.waiting:
        in_flight = count_of(column_at(sent.get(swarm).rows, IS_STEP) >= 0)
        region = region._replace(radius=next_radius(region, in_flight), reach=0.0)
        pool, steps, lengths = _nearest(pool, region, swarm)
        terms, least = len(region.multipliers) - 1, min(len(swarm), 2)  # two learn as fast as one
        count = max(len(rows), least, int(_QUEUED * in_flight))
        if len(pool) > 1:
            region, queue = _planned(keys.fold(key, 0), region, pool, steps, lengths, swarm, count)
            credit -= _work_of_fit(d, terms)
        pool = stacked(region.centre, pool)
        if not len(queue):
            radius = FIRST_RADIUS * power(_SMALLEST_AGAIN, uniform(keys.fold(key, 1), (1, 1))[0, 0])
            region = new_region(d, terms, radius, d + 1)
            pool = pool[:0]
            swarm = without_notes(swarm, sent)
    points, taken = no_points(swarm), queue[: len(rows)]
    if len(taken):
        points = columns_between(taken, NOTES, taken.shape[1])
        swarm = with_notes(swarm, rows, columns_between(taken, 0, NOTES), sent)
    swarm = rationing.set(trusted.set(swarm, region), Ration(plan, credit, record[0], record[1]))
    return queued.set(pooled.set(swarm, Table(pool)), Table(queue[len(taken) :])), points


@for_one_objective
@stage
def trust_region(effort: float = 1.0) -> Parts[Proposer]:
    """A proposer that tries the lowest point of a quadratic, fitted to the points near the best.

    The model learns from every evaluation that it hears of, and from known points. It models each
    constraint too, and rounds variables that have steps. The region in which it is trusted grows
    after a success and shrinks otherwise, and comes to lie along valleys. Further particles try
    other radii, and points about the lowest one. Once it has converged it begins again. The family
    is that of Powell, "The NEWUOA Software for Unconstrained Optimization without Derivatives".

    A fit is costly, so fits are rationed: freely under a budget of a few thousand evaluations, and
    sparingly above. The stage places no particles while it has too few points or no ration, under
    noise, or with more than 100 variables or 500 constraints.

    Arguments:
        effort: a factor on the ration of fits. Raise it if evaluations are slow.

    Examples:
        >>> import fpso
        >>> strategy = fpso.Strategy(propose=trust_region(), size=4)
        >>> bowl = lambda x: (x[0] - 1) ** 2 + 100 * (x[0] + x[1]) ** 2
        >>> fpso.minimize(bowl, [(-3, 2)] * 2, strategy=strategy, evaluations=60, seed=1).x.round(4)
        array([ 1., -1.])
    """
    effort = real("effort", effort, positive=True)
    region = State(Region, lambda swarm: new_region(0, 0, 0.0, 0)._replace(multipliers=np.empty(0)))
    pool = empty_table("pool")

    def inform(swarm: Swarm, known: Known) -> Swarm:
        box, standings = swarm.box, np.column_stack([known.violation, known.value])
        if not 0 < box._free_count <= _MOST_VARIABLES:
            return swarm
        with np.errstate(all="ignore"):
            points = complete(
                np.hstack([standings, on_steps(known.position, box), known.constraints])
            )
            gaps = shares_from(swarm.best.position, position_of(points, box), box)
            points = points[ascending(row_dots(gaps, gaps))[: 2 * _most_points(box._free_count)]]
            now, rows = _heard(region.get(swarm), pool.get(swarm).rows, points, swarm, True)
        return pool.set(region.set(swarm, now), Table(rows))

    states = State(Ration, lambda swarm: Ration()), region, pool, empty_table("queue")
    sent = particle_notes("sent", lambda swarm: NOTES)
    return Parts(built_in(Proposer, _modelled, effort, *states, sent), inform=inform)

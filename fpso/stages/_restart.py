"""Restarts, for any strategy."""

import math

import numpy as np

from fpso._core import keys
from fpso._core.checks import real, whole
from fpso._core.elementwise import clip
from fpso._core.keys import Key
from fpso._core.order import ranking
from fpso._core.swarm import Swarm
from fpso.stages._stage import Adapt, FirstVelocity, Stage, Start, called, stage
from fpso.stages._strategy import Strategy
from fpso.stages._topology import neighbour_list

_LOOK_EVERY = 5  # iterations
_PATIENCE = 40
_TYPICAL = 0.3  # how far down the ranking a typical particle is; stragglers say little
_FLAT = 1e-12
_COLLAPSED = 1e-20  # of the box's width; only near 0 can floating point go on so far

Score = tuple[float, ...]  # violation, value


def _settled(first: Score, typical: Score, before: Score, record: Score, d: int) -> bool:
    """Whether the swarm has closed in on one level, or on levels that will not beat the record."""
    part = 0 if first[0] > 0 else 1
    spread = abs(typical[part] - first[part]) + abs(typical[part] - before[part])
    prospect = (10 + 2 * d) * spread  # with more variables, healthy progress is slower
    return spread <= _FLAT * abs(first[part]) or prospect < first[part] - record[part]


def _collapsed(swarm: Swarm) -> bool:
    x, least = swarm.position, _COLLAPSED * swarm.box.width
    # Two particles are nearly always enough to say no.
    return not np.count_nonzero(x[0] - x[-1] > least) and bool((np.ptp(x, axis=0) <= least).all())


def _watched(swarm: Swarm, patience: int) -> tuple[Swarm, bool]:
    """The swarm with a note of its progress, and whether it has stalled."""
    rows = ranking(swarm.value, swarm.violation)[[0, math.ceil(_TYPICAL * (len(swarm) - 1))]]
    first, typical = zip(swarm.violation[rows].tolist(), swarm.value[rows].tolist(), strict=True)
    top = float(swarm.best_violation[swarm.leader]), float(swarm.best_value[swarm.leader])
    never = np.array([math.inf] * 6 + [swarm.iteration])
    *notes, since = swarm.memory.get("restart_progress", never).tolist()
    before, best_typical, best_top = (tuple(notes[i : i + 2]) for i in (0, 2, 4))
    if typical < best_typical or top < best_top:
        since = swarm.iteration
    notes = [*typical, *min(best_typical, typical), *min(best_top, top), since]
    record = swarm.best.violation, swarm.best.value
    settled = _settled(first, typical, before, record, swarm.box.dimensions)
    stalled = settled or _collapsed(swarm) or swarm.iteration - since >= patience
    return swarm.remember(restart_progress=np.array(notes)), bool(stalled)


def _next_size(swarm: Swarm, first: int, growth: float) -> int:
    d, grown = swarm.box.dimensions, len(swarm) * growth
    size = math.ceil(grown) if grown <= min(50 * d, 1000, 10**7 // d) else first
    left = size if swarm.budget is None else swarm.budget - swarm.evaluations
    return min(size, max(left, len(swarm)))


@stage
def restart(
    start: Start,
    first_velocity: FirstVelocity,
    growth: float = 2.0,
    patience: int | None = None,
    rescue: Adapt | None = None,
) -> Adapt:
    """The adapt stage behind `restarting`, for restarts that begin otherwise than the run did.

    >>> from fpso import stages
    >>> restart(stages.latin_hypercube(), stages.at_rest(), growth=1)
    restart(start=latin_hypercube(), first_velocity=at_rest(), growth=1)
    """
    called("start", start)
    called("first_velocity", first_velocity)
    growth = real("growth", growth, 1)
    patience = None if patience is None else whole("patience", patience, 1)
    rescue = None if rescue is None else called("rescue", rescue)

    def begun_again(key: Key, swarm: Swarm) -> Swarm:
        box, first = swarm.box, int(swarm.memory.get("restart_first_size", len(swarm)))
        position = start(keys.fold(key, 0), _next_size(swarm, first, growth), box)
        position = clip(position, box.low, box.high)
        swarm = swarm.renew(position, first_velocity(keys.fold(key, 1), position, box))
        return swarm.replace(memory={"restart_first_size": first})

    def adapt(key: Key, swarm: Swarm) -> Swarm:
        if "restart_stalled" not in swarm.memory:
            if swarm.iteration % _LOOK_EVERY or swarm.fresh.all():
                return swarm
            usual = _PATIENCE + _PATIENCE * swarm.box.dimensions // len(swarm)
            swarm, stalled = _watched(swarm, patience or usual)
            if not stalled:
                return swarm
            swarm = swarm.remember(restart_stalled=True)
        if rescue is not None and (swarm := rescue(keys.fold(key, 2), swarm)).fresh.all():
            return swarm
        return begun_again(key, swarm)

    return adapt


def restarting(
    strategy: Strategy,
    growth: float = 2.0,
    patience: int | None = None,
    rescue: Adapt | None = None,
) -> Strategy:
    """The strategy, begun again with `growth` times the particles whenever it stalls.

    Every fifth iteration it looks for a stall: the better particles' values agree to 12 digits, or
    are far closer to each other than to the best point ever seen; or all particles coincide; or
    nothing has improved for `patience` iterations, by default 40 (1 + d / n). A restart keeps
    `swarm.best` and empties `swarm.memory`. The swarm never outgrows the remaining budget, and goes
    back to its first size rather than pass 50 d or 1,000 particles. From Auger and Hansen, "A
    Restart CMA Evolution Strategy With Increasing Population Size".

    `rescue` is an adapt stage that gets a stalled swarm first, once an iteration, for as long as
    it returns a swarm of fresh particles. `axis_probes` is one.

    >>> import fpso
    >>> strategy = restarting(fpso.strategies.classic())
    >>> algorithm = fpso.pso(lambda x: 1.0, [(0, 1)] * 2, strategy=strategy)
    >>> swarm = algorithm.init(fpso.key(0), particles=10)
    >>> for key in fpso.split(fpso.key(1), 10):
    ...     swarm = algorithm.step(key, swarm)
    >>> len(swarm)
    20
    """
    if not isinstance(strategy, Strategy):
        raise TypeError(f"strategy is {strategy!r}; give one such as fpso.strategies.classic()")
    again = restart(strategy.start, strategy.first_velocity, growth, patience, rescue)
    topology = strategy.topology
    if growth != 1 and isinstance(topology, Stage) and topology.factory is neighbour_list:
        raise ValueError(f"growth is {growth}, but a neighbour_list fits one size; give growth=1")
    return strategy.replace(adapt=(again, *strategy.adapt))

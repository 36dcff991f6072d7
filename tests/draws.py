"""Seeds and strategies for property tests to draw."""

import dataclasses
import functools

import numpy as np
import toolz
from hypothesis import strategies as st

import fpso
from fpso import stages

seeds = st.integers(0, 2**64 - 1)
_factors = st.sampled_from(["dimension", "particle"])
_coefficients = st.floats(-1, 3) | st.sampled_from(
    [stages.linear(0.9, 0.4), stages.exponential(2, 0.5, iterations=4), lambda t: 1 - t * t]
)
_pulls = st.builds(stages.inertia, _coefficients, _coefficients, _coefficients, _factors) | (
    st.builds(stages.constriction, st.floats(2.01, 3), st.just(2), factors=_factors)
)
BOUNDARIES = [stages.clamp(), stages.absorb(), stages.reflect(), stages.wrap(), stages.resample()]
BOUNDARIES += [stages.rebound()]
TOPOLOGIES = [stages.global_best(), stages.ring(), stages.ring(2), stages.von_neumann()]
TOPOLOGIES += [stages.adaptive_random(), stages.nearest(2)]
STARTS = [stages.uniform(), stages.latin_hypercube()]
FIRST_VELOCITIES = [
    stages.at_rest(),
    stages.random_velocity(3.0),
    stages.half_difference(),
    stages.from_far_bound(),
    stages.full_difference(),
]


def _strategies(topologies, velocities):
    return st.builds(
        fpso.Strategy,
        start=st.sampled_from(STARTS),
        first_velocity=st.sampled_from(FIRST_VELOCITIES),
        topology=st.sampled_from(topologies),
        velocity=velocities | st.builds(stages.speed_limit, velocities, st.floats(0.01, 2)),
        boundary=st.sampled_from(BOUNDARIES),
    )


_guides = st.builds(stages.comprehensive_learning, st.integers(1, 3)) | st.builds(
    stages.remembered, st.sampled_from(TOPOLOGIES)
)
built_in_strategies = _strategies(
    TOPOLOGIES,
    _pulls
    | st.builds(stages.inertia, guide=_guides)
    | st.builds(stages.fully_informed, factors=_factors)
    | st.builds(stages.hypersphere, _coefficients),
)
any_strategies = st.sampled_from(fpso.strategies.names()) | built_in_strategies


# Users' stages, in each form that people write them.


def towards_the_mean(key, swarm, neighbours):
    pull = swarm.best_position.mean(axis=0) - swarm.position
    return 0.5 * swarm.velocity + fpso.uniform(key, pull.shape) * pull


def damped(velocity, factor):
    return lambda key, swarm, neighbours: factor * velocity(key, swarm, neighbours)


@dataclasses.dataclass
class Damped:
    velocity: object
    factor: float

    def __call__(self, key, swarm, neighbours):
        return self.factor * self.velocity(key, swarm, neighbours)


@stages.stage
def cooling(velocity, factor):
    def update(key, swarm):
        return swarm.remember(heat=factor * swarm.memory.get("heat", 1.0))

    return lambda key, swarm, n: swarm.memory["heat"] * velocity(key, swarm, n), update


def _scaled(key, swarm, neighbours, velocity, factor):
    return factor * velocity(key, swarm, neighbours)


def opted_in(velocity, factor):
    return stages.compilable(_scaled, velocity=velocity, factor=factor)


def composed(velocity, factor):
    return toolz.compose(functools.partial(np.multiply, factor), velocity)


_wrapped = st.builds(
    lambda wrapper, velocity, factor: wrapper(velocity, factor),
    st.sampled_from([damped, Damped, cooling, composed, opted_in]),
    st.sampled_from([stages.inertia(guide=stages.remembered(stages.ring())), towards_the_mean])
    | _pulls,
    st.floats(0.5, 1),
)
users_strategies = _strategies(TOPOLOGIES, _wrapped | st.just(towards_the_mean))

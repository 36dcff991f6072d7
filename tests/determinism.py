"""The determinism table as a property of an executor. It runs under pytest and under mpiexec."""

import functools

from draws import built_in_strategies, seeds, users_strategies
from hypothesis import HealthCheck, assume, given, seed, settings
from hypothesis import strategies as st
from support import rastrigin

import fpso


def noisy(x):
    """It depends on the evaluation's seed, so that equal results mean equal ids and seeds."""
    return rastrigin(x) + fpso.evaluation().seed / 2**31


def the_table_holds(executor, draw=0):
    """Each `draw`, from 0 to 3, tries a quarter of the presets and other drawn strategies."""
    check = functools.partial(fpso.testing.check, compiled=False, iterations=6, examples=2)
    for number, name in list(enumerate(fpso.strategies.names()))[draw::4]:
        check(name, executor, seed=number)

    @seed(draw)
    @settings(database=None, deadline=None, max_examples=1, suppress_health_check=HealthCheck)
    @given(built_in_strategies, users_strategies, st.integers(1, 3), seeds)
    def holds(built_in, users, few, seed):
        assume(seed)  # Hypothesis begins with its simplest example, the same in each draw
        check(built_in, executor, seed=seed, particles=few)
        check(users, executor, seed=seed)

    holds()

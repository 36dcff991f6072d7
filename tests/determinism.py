"""The determinism table as a property of an executor. It runs under pytest and under mpiexec."""

from draws import any_strategies, seeds, users_strategies
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from support import rastrigin

import fpso


def noisy(x):
    """It depends on the evaluation's seed, so that equal results mean equal ids and seeds."""
    return rastrigin(x) + fpso.evaluation().seed / 2**31


def the_table_holds(executor, draw=0):
    """Each `draw` tries other strategies. Some get islands of as few as one particle."""
    for strategies in (any_strategies, users_strategies):

        @seed(draw)
        @settings(database=None, deadline=None, max_examples=4, suppress_health_check=HealthCheck)
        @given(strategies, st.none() | st.integers(1, 3), seeds)
        def holds(strategy, particles, seed):
            options = {"particles": particles, "iterations": 8, "examples": 3, "seed": seed}
            fpso.testing.check(strategy, executor, compiled=False, **options)

        holds()

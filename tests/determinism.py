"""The determinism table as properties of an executor. They run under pytest and under mpiexec."""

from draws import any_strategies, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, rastrigin, run

import executors
import fpso

quick = settings(derandomize=True, database=None, deadline=None, max_examples=12)
sizes = st.integers(5, 13)


def noisy(x):
    """It depends on the evaluation's seed, so that equal results mean equal ids and seeds."""
    return rastrigin(x) + fpso.evaluation().seed / 2**31


def speeds_for(executor):
    return st.lists(st.floats(0.1, 10), min_size=executor.workers, max_size=executor.workers)


def chunking_changes_nothing(executor):
    dealing = st.booleans()
    schedules = (
        st.sampled_from([None, executors.par_list(), executors.chunked(speeds="auto")])
        | st.builds(executors.chunked, size=st.integers(1, 20), round_robin=dealing)
        | st.builds(executors.chunked, count=st.integers(1, 20), round_robin=dealing)
        | st.builds(executors.chunked, speeds=speeds_for(executor), round_robin=dealing)
        | st.builds(executors.islands, st.just(1), sync_every=st.integers(1, 9))
    )

    @settings(quick, max_examples=25)
    @given(seeds, any_strategies, sizes, schedules)
    def check(seed, strategy, particles, schedule):
        options = {"seed": seed, "strategy": strategy, "particles": particles, "iterations": 6}
        assert_same(
            run(noisy, **options), run(noisy, executor=executor, schedule=schedule, **options)
        )

    check()


def islands_ignore_the_executor(executor):
    syncs = st.lists(st.integers(1, 5), min_size=1, max_size=3)
    counted = st.builds(executors.islands, st.integers(2, 5), sync_every=syncs)
    weighted = st.builds(executors.islands, speeds=speeds_for(executor), sync_every=syncs)

    @quick
    @given(seeds, any_strategies, sizes, counted | weighted)
    def check(seed, strategy, particles, schedule):
        options = {"seed": seed, "strategy": strategy, "particles": particles, "schedule": schedule}
        assert_same(run(noisy, **options), run(noisy, executor=executor, **options))

    check()


def a_replay_repeats_the_run(executor):
    @settings(quick, max_examples=8)
    @given(seeds, any_strategies, sizes, st.none() | st.integers(1, 5))
    def check(seed, strategy, particles, in_flight):
        options = {"seed": seed, "strategy": strategy, "particles": particles, "iterations": 5}
        first = run(noisy, executor=executor, schedule=executors.asynchronous(in_flight), **options)
        replay = executors.asynchronous(replay=first.arrivals)
        for other in ("sequential", executor):
            again = run(noisy, executor=other, schedule=replay, **options)
            assert_same(first, again)
            assert again.arrivals.tolist() == first.arrivals.tolist()

    check()


PROPERTIES = [chunking_changes_nothing, islands_ignore_the_executor, a_replay_repeats_the_run]

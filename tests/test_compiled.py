"""The compiled loop gives NumPy's bits."""

import math

import numba
import numpy as np
import pytest
from draws import BOUNDARIES, compilable_strategies, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, never, run, script, sphere

import executors
import fpso
import problems
from fpso import Strategy, stages, stop


def both(*arguments, **options):
    slow, fast = (run(*arguments, compiled=flag, **options) for flag in (False, True))
    assert_same(slow, fast)
    assert (slow.compiled, fast.compiled) == (False, True)
    assert (slow.failures, slow.stopped_by) == (fast.failures, fast.stopped_by)
    return fast


def rough(x):
    """Plateaus, so that there are ties; NaN; and a constraint."""
    return fpso.Outcome(math.nan if x[0] > 4 else float(np.floor(x @ x / 9)), [x[-1] - 1.0])


@settings(max_examples=120)
@given(seeds, compilable_strategies, st.integers(1, 40), st.sampled_from([1, 3, 30, 600]))
def test_any_compilable_strategy(seed, strategy, particles, dimensions):
    options = {"seed": seed, "strategy": strategy, "particles": particles, "iterations": 6}
    both(problems.get("f8", dimensions), None, **options)
    both(rough, [(-5, 4.5), (0, 0), (-1e6, 2)][:dimensions], x0=[0] * min(dimensions, 3), **options)


@pytest.mark.parametrize("boundary", BOUNDARIES, ids=repr)
def test_diverging_coefficients(boundary):
    both(strategy=Strategy(velocity=stages.inertia(1e200, 1e300, -1e300), boundary=boundary))


def test_ragged_neighbours_long_schedules_and_large_swarms():
    ragged = stages.neighbour_list([[3, 1], [1], [2, 0, 3], [0]])
    both(strategy=Strategy(topology=ragged), particles=4)
    both(problems.get("f1", 2), None, strategy="zhi", iterations=700)
    both(problems.get("f8"), None, particles=1000)


@pytest.mark.parametrize("schedule", [None, executors.islands(3, sync_every=7)])
@pytest.mark.parametrize(
    "rule", [stop.target(1e-3), stop.stall(3), stop.evaluations(500)], ids=repr
)
def test_stop_rules_fire_at_the_same_iteration(rule, schedule):
    both(problems.get("f1", 3), None, stop=rule, schedule=schedule, particles=12)


def test_a_numba_function_is_called_without_python(monkeypatch):
    @numba.njit(fastmath=True)
    def cost(x):
        total = math.nan if x[0] > 4 else 0.0
        for value in x:
            total += value * value
        x[:] = 0.0
        return total

    expected = both(cost, [(-5, 5)] * 40, iterations=30)
    calls = []
    original = fpso._evaluate.evaluator.Evaluator.__call__
    monkeypatch.setattr(
        "fpso._evaluate.evaluator.Evaluator.__call__", lambda *a: calls.append(1) or original(*a)
    )
    assert_same(run(cost, [(-5, 5)] * 40, iterations=30, compiled=True), expected)
    assert len(calls) == 1  # the first generation
    highest = [
        fpso.maximize(cost, [(-5, 3)] * 3, seed=1, strategy="classic", iterations=9, compiled=c)
        for c in (False, True)
    ]
    assert_same(*highest)


def test_an_exception_in_a_numba_function_is_not_swallowed():
    @numba.njit
    def cost(x):
        if abs(x[0]) < 0.05:
            raise ValueError("too near")
        return x[0] * x[0]

    assert both(cost, on_error="skip", iterations=30).failures["exception"] > 0
    with pytest.raises(ValueError, match="too near") as caught:
        run(cost, compiled=True, iterations=30)
    assert abs(caught.value.point[0]) < 0.05
    assert_same(caught.value.result, run(cost, iterations=caught.value.result.nit))


def test_a_numba_function_of_other_types_still_works():
    both(numba.njit(lambda x: int(x[0])))


def test_compiled_true_is_refused_where_it_cannot_hold():
    with pytest.raises(ValueError, match="only in NumPy"):
        run(never, compiled=True, schedule=executors.asynchronous())


def test_islands_compile_on_workers(loky):
    both(sphere, executor=loky, schedule=executors.islands(2, sync_every=4))


def test_short_runs_never_import_numba_and_long_ones_move_to_it(tmp_path):
    source = """
        import sys, executors, fpso, problems
        options = dict(seed=1, strategy="classic", particles=100)
        with executors.Loky(1) as pool:
            fpso.minimize(problems.get("f8"), iterations=20, **options)
            assert "numba" not in sys.modules
            assert fpso.minimize(problems.get("f8"), iterations=60_000, **options).compiled
            fpso.minimize(problems.get("f8"), iterations=20, executor=pool, **options)
            assert executors.map(lambda name: name in sys.modules, ["numba"], pool) == [False]
        print("done")
    """
    assert script(tmp_path, source)[0] == "done\n"


def test_a_large_recorded_run_still_looks_at_the_clock(tmp_path):
    options = {"particles": 10_000, "iterations": 300, "record": tmp_path / "log", "compiled": True}
    result = run(problems.get("f1", 100), None, stop=stop.time(0.5), **options)
    assert result.stopped_by == "time"

"""The compiled loop gives NumPy's bits."""

import json
import math
import os
import sys
from random import gauss

import numba
import numpy as np
import own_stages
import pinned
import pytest
from draws import BOUNDARIES, any_strategies, built_in_strategies, seeds, users_strategies
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.random import uniform
from support import TESTS, assert_same, never, rastrigin, run, script, sphere, under_mpi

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


@settings(max_examples=80)
@given(
    seeds, any_strategies | users_strategies, st.integers(1, 40), st.sampled_from([1, 3, 30, 600])
)
def test_any_strategy(seed, strategy, particles, dimensions):
    options = {"seed": seed, "strategy": strategy, "particles": particles, "iterations": 6}
    both(problems.get("f8", dimensions), None, **options)
    both(rough, [(-5, 4.5), (0, 0), (-1e6, 2)][:dimensions], x0=[0] * min(dimensions, 3), **options)


@given(seeds, built_in_strategies, st.integers(1, 12))
def test_one_particles_move_is_its_row_of_the_whole_move(seed, strategy, particles):
    whole = strategy.replace(boundary=lambda *given: strategy.boundary(*given))
    options = {"seed": seed, "particles": particles, "iterations": 4}
    options["schedule"] = executors.asynchronous(min(particles, 3))
    assert_same(run(rough, strategy=strategy, **options), run(rough, strategy=whole, **options))


@pytest.mark.parametrize("strategy", pinned.STRATEGIES)
def test_the_pinned_results(strategy):
    pins = json.loads((TESTS / "samples" / "seeded-1.json").read_text())[strategy]
    for schedule in ("synchronous", "islands"):
        assert pinned.outcome(strategy, schedule, compiled=True) == pins[schedule]


def test_nearest_in_several_blocks_and_with_distances_that_overflow():
    wrapped = fpso.strategies.trento().replace(boundary=lambda *given: stages.absorb()(*given))
    for strategy in ("trento", wrapped):
        both(rough, [(-5, 5)] * 19, strategy=strategy, particles=300, iterations=3)
    both(lambda x: abs(x[0]), [(-1e300, 1e300)] * 2, strategy="trento")


def test_restarts_that_grow_rescue_and_go_blind():
    rescued = stages.restarting(fpso.strategies.trento(), patience=2, rescue=stages.axis_probes(2))
    assert len(both(rough, strategy=rescued, evaluations=3000).swarm) > 8

    def fading(x):
        return 1.0 if fpso.evaluation().id < 90 else math.nan

    both(fading, strategy=stages.restarting(fpso.strategies.clpso()), iterations=40)


def test_a_users_stages_that_opt_in_are_not_called_in_python():
    strategy = own_stages.composed()
    assert both(rough, strategy=strategy, iterations=60).nfev > 8 * 61  # it has grown
    calls = []
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code.co_name))
    try:
        run(problems.get("f9", 3), None, strategy=strategy, iterations=50, compiled=True)
    finally:
        sys.setprofile(None)
    assert [calls.count(name) for name in ("_kick", "_cool", "go_home")] == [1, 1, 1]  # the dry run


def test_a_built_in_stage_inside_a_python_function_stays_compiled():
    inner, calls = stages.inertia(), []
    strategy = Strategy(velocity=lambda key, swarm, n: np.tanh(inner(key, swarm, n)))
    both(strategy=strategy)
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code.co_name))
    try:
        run(strategy=strategy, compiled=True)
    finally:
        sys.setprofile(None)
    assert calls.count("_two_pulls") == 1  # the dry run


def test_no_python_code_runs_where_a_signal_handler_could_not_raise():
    inner, callers = stages.inertia(), set()
    strategy = Strategy(
        velocity=lambda key, swarm, n: inner(key, swarm, n), adapt=[stages.forgetting()]
    )
    both(strategy=strategy)

    def note(frame, event, _):
        if event == "call" and frame.f_back.f_code.co_qualname.endswith(
            "_exported.<locals>.<lambda>"
        ):
            callers.add(frame.f_code.co_name)

    sys.setprofile(note)
    try:
        run(strategy=strategy, compiled=True)
    finally:
        sys.setprofile(None)
    assert callers == {"_call", "evaluated"}  # a stage's callback, and the objective's


def test_swarms_that_a_python_stage_keeps_never_change():
    kept = {False: [], True: []}
    for compiled, swarms in kept.items():
        keep = Strategy(
            topology=stages.adaptive_random(), adapt=[lambda k, s, to=swarms: to.append(s) or s]
        )
        run(rastrigin, strategy=keep, compiled=compiled)
    assert kept[False] == kept[True]


def test_a_stages_error_has_its_traceback_and_leaves_the_last_whole_iteration():
    def late(key, swarm):
        return swarm.take([0, 1, 2]) if swarm.iteration == 4 else swarm

    def fails(key, swarm, neighbours):
        return swarm.velocity + 1 // (4 - swarm.iteration)

    cases = {
        "has 8 rows, but the swarm or island has 3": Strategy(
            topology=stages.neighbour_list([[0]] * 8), adapt=[late]
        ),
        "by zero": Strategy(velocity=fails),
        "out of bounds": Strategy(topology=lambda k, s: np.array([[0, 3 * s.iteration - 2]])),
    }
    for message, strategy in cases.items():
        with pytest.raises(Exception, match=message) as caught:
            run(strategy=strategy, compiled=True)
        assert_same(caught.value.result, run(strategy=strategy, iterations=3, compiled=False))


def test_a_changed_constant_or_helper_is_compiled_afresh():
    def shifted(by):
        def helper(v):
            return v + by

        return Strategy(velocity=stages.compilable(lambda k, s, n: helper(s.velocity)))

    assert both(strategy=shifted(0.5)).swarm != both(strategy=shifted(0.25)).swarm


def _makes_an_object(key, swarm, neighbours):
    return swarm.velocity * len([object()])


def _wavy(x):
    return np.sin(x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: stages.compilable(lambda k, s, n: np.exp(s.velocity)), "uses exp"),
        (lambda: stages.compilable(lambda k, s, n: _wavy(s.velocity)), "_wavy uses sin"),
        (lambda: stages.compilable(lambda k, s, n: s.velocity.sum(axis=0)), "row_sums"),
        (lambda: stages.compilable(lambda k, s, n: s.velocity * np.nanstd(s.value)), "row_sums"),
        (lambda: stages.compilable(lambda k, s, n: s.velocity / norm(s.value)), "row_sums"),
        (lambda: stages.compilable(lambda k, s, n: s.velocity * uniform()), "the stage's key"),
        (lambda: stages.compilable(lambda k, s, n: s.velocity * gauss()), "the stage's key"),
        (lambda: stages.compilable(lambda k, s, n: s.velocity**3), r"x \* x"),
        (lambda: stages.compilable(lambda k, s, n: fpso.normal(k, 3)), "use fpso.gaussian"),
        (lambda: stages.compilable(lambda k, s, n, size: 0, sise=1), "did you mean 'size'"),
        (lambda: stages.compilable(lambda k, s, n, a, b: 0, a=1), "give b="),
        (lambda: stages.compilable(lambda k, s, n, a: 0, a="text"), "cannot hold"),
        (lambda: stages.compilable(stages.inertia()), "plain Python function"),
        (
            lambda: run(
                never,
                strategy=Strategy(velocity=stages.compilable(_makes_an_object)),
                compiled=True,
            ),
            "cannot be compiled",
        ),
    ],
)
def test_what_cannot_be_compiled_exactly_is_refused_before_any_evaluation(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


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


def test_a_users_composed_strategy_runs_compiled_on_loky_and_mpi_islands(loky, tmp_path):
    options = {"strategy": own_stages.composed(), "iterations": 30}
    expected = both(sphere, executor=loky, schedule=executors.islands(2, sync_every=4), **options)
    source = """
        import executors, own_stages
        from support import run
        result = run(strategy=own_stages.composed(), iterations=30, executor="mpi", compiled=True,
            schedule=executors.islands(2, sync_every=4))
        print(result.compiled, result.swarm.position.tolist())
    """
    out, _ = script(tmp_path, source, launcher=under_mpi(3))
    assert out == f"True {expected.swarm.position.tolist()}\n"


def test_a_first_compilation_happens_in_the_background_and_is_kept(tmp_path):
    """The constant makes a stage that no cache has seen."""
    source = f"""
        import time, typing, fpso, problems
        from fpso._compile import accelerator, background
        from numba.core import event
        accelerator._WORTH_LOADING_SECONDS = 0.1
        def is_compiled(now):
            time.sleep(0.02 if background._started else 0)  # leave the core to the compiler
            return now.compiled
        class Sum(typing.NamedTuple):
            total: float
        def add(key, swarm, state):
            more = state.get(swarm).total + {int.from_bytes(os.urandom(6))}
            return state.set(swarm, Sum(more))
        adapt = fpso.stages.compilable(add, state=fpso.stages.State(Sum, lambda swarm: Sum(0.0)))
        options = dict(seed=1, strategy=fpso.Strategy(adapt=[adapt]))
        with event.install_recorder("numba:run_pass") as compiling:
            result = fpso.minimize(problems.get("f8"), stop=is_compiled, **options)
        assert result.compiled and not compiling.buffer
        again = fpso.minimize(problems.get("f8"), iterations=result.nit, compiled=False, **options)
        assert again.swarm == result.swarm
        print(fpso.minimize(problems.get("f8"), iterations=3, **options).compiled)
    """
    assert script(tmp_path, source) == ("True\n", "")


def test_a_damaged_cache_is_repaired_and_a_disabled_jit_means_numpy(tmp_path, monkeypatch):
    source = """
        import pathlib, numba
        from fpso._compile import units
        unit = units.entry_unit(numba.int64(numba.int64), None)
        units._code_of(unit, cached_only=False)
        for file in pathlib.Path("cache").rglob("*.nb?"):
            file.write_bytes(file.read_bytes()[:50])
        units._code_of(unit, cached_only=False)
        print(units._code_of(unit, cached_only=True).address > 0)
    """
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    assert script(tmp_path, source)[0] == "True\n"
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert not run(compiled=True).compiled


def test_short_runs_never_import_numba_and_long_ones_move_to_it(tmp_path):
    run(problems.get("f8"), None, compiled=True)  # so that it is in the cache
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

"""fpso and its peers, each as a function of an attempt and its row."""

import contextlib
import math
import tempfile
import warnings
from functools import partial

import numpy as np

import executors
import fpso


def with_fpso(strategy, attempt, row):
    problem, options = attempt.problem, {}
    if problem.integers:
        options["integrality"] = [i < problem.integers for i in range(problem.dimensions)]
    if row.schedule == "asynchronous":
        options["schedule"] = executors.asynchronous(row.particles)
    elif row.schedule == "islands":
        options["schedule"] = executors.islands(4, sync_every=10)
    if row.noisy:
        options["noisy"] = True

    def objective(points):
        values, limits = attempt.outcomes(points)
        return values if limits is None else fpso.Outcome(values, limits)

    result = fpso.minimize(
        objective,
        problem.bounds,
        strategy=strategy,
        evaluations=attempt.budget,
        particles=row.particles,
        seed=attempt.seed,
        batch=True,
        **options,
    )
    attempt.recommend(result.x)


def _in_unit_box(attempt):
    """The map from the unit box to the problem's, for peers that take one scale for all axes."""
    low, high = attempt.problem.low, attempt.problem.high
    return lambda shares: low + np.asarray(shares) * (high - low)


def cobyqa(attempt, row):
    """It restarts from random points, since the centre of the box is a gift on some functions."""
    from scipy.optimize import minimize

    random, d = np.random.default_rng(attempt.seed), attempt.problem.dimensions
    placed, options = _in_unit_box(attempt), {"initial_tr_radius": 0.2, "final_tr_radius": 1e-7}
    while True:
        minimize(
            lambda x: attempt(placed([x]))[0],
            random.uniform(0.1, 0.9, d),
            method="COBYQA",
            bounds=[(0, 1)] * d,
            options=options,
        )


def _evolutions(attempt, size=None):
    """One CMA-ES after another in the unit box, each with twice the offspring of the last."""
    import cma

    random, d = np.random.default_rng(attempt.seed), attempt.problem.dimensions
    size = size or 4 + int(3 * math.log(d))
    while True:
        options = {"popsize": size, "bounds": [0, 1], "seed": attempt.seed + size, "verbose": -9}
        yield cma.CMAEvolutionStrategy(random.uniform(0.1, 0.9, d), 0.2, options | {"tolx": 1e-13})
        size *= 2


def ipop_cma(attempt, row, size=None):
    placed = _in_unit_box(attempt)
    for search in _evolutions(attempt, size):
        while not search.stop():
            points = search.ask()
            search.tell(points, attempt(placed(points)).tolist())
            attempt.recommend(placed(search.result.xfavorite))


def lq_cma(attempt, row):
    from cma.fitness_models import SurrogatePopulation

    placed = _in_unit_box(attempt)
    for search in _evolutions(attempt):
        surrogate = SurrogatePopulation(lambda x: attempt(placed([x]))[0])
        while not search.stop():
            points = search.ask()
            search.tell(points, surrogate(points))
            search.inject([surrogate.model.xopt])


def lagrangian_cma(attempt, row):
    import cma

    placed, last = _in_unit_box(attempt), {}

    def outcome(part, x):
        if last.get("point") != x.tobytes():
            last.update(point=x.tobytes(), outcome=attempt.outcomes(placed([x])))
        return last["outcome"][part][0].tolist()

    for search in _evolutions(attempt):
        merit = cma.ConstrainedFitnessAL(partial(outcome, 0), partial(outcome, 1), logging=0)
        while not search.stop():
            points = search.ask()
            search.tell(points, [merit(x) for x in points])
            merit.update(search)


def tpe(attempt, row):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=attempt.seed))
    while True:
        trial = study.ask()
        x = [trial.suggest_float(str(i), *ends) for i, ends in enumerate(attempt.problem.bounds)]
        study.tell(trial, attempt([x])[0])


def _unraising(attempt):
    """The attempt for callers in C++, which an exception must not cross."""
    return lambda x: [0.0] * len(x) if attempt.finished else attempt(x).clip(max=1e300).tolist()


def minion(name, attempt, row):
    import minionpy

    options = {"maxevals": attempt.budget, "seed": attempt.seed}
    minionpy.Minimizer(_unraising(attempt), attempt.problem.bounds, algo=name, **options).optimize()


def biteopt(attempt, row):
    from fcmaes import bitecpp
    from scipy.optimize import Bounds

    f, random = _unraising(attempt), np.random.default_rng(attempt.seed)
    bounds = Bounds(attempt.problem.low, attempt.problem.high)
    while not attempt.finished:
        bitecpp.minimize(lambda x: f([x])[0], bounds, max_evaluations=attempt.left, rg=random)


def scipy_de(attempt, row):
    from scipy.optimize import differential_evolution

    random, shape = np.random.default_rng(attempt.seed), (row.particles, attempt.problem.dimensions)
    f = _unraising(attempt)
    differential_evolution(
        lambda columns: np.array(f(columns.T)),
        attempt.problem.bounds,
        init=_in_unit_box(attempt)(random.random(shape)),
        maxiter=attempt.budget // row.particles,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=random,
    )


def pyswarms_pso(attempt, row):
    """40 particles, with the coefficients of fpso's `classic`."""
    problem, usual = attempt.problem, {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}
    np.random.seed(attempt.seed)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it opens a log here
        from pyswarms.single import GlobalBestPSO

        swarm = GlobalBestPSO(40, problem.dimensions, usual, bounds=(problem.low, problem.high))
    swarm.optimize(attempt, attempt.budget // 40, verbose=False)


def pygmo_pso(attempt, row):
    import pygmo

    f, bounds = _unraising(attempt), (attempt.problem.low, attempt.problem.high)

    class Problem:
        def fitness(self, x):
            return f([x])

        def get_bounds(self):
            return bounds

    population = pygmo.population(Problem(), 40, seed=attempt.seed)
    pygmo.algorithm(pygmo.pso(gen=attempt.budget // 40 - 1, seed=attempt.seed)).evolve(population)


def _quiet(optimise):
    def quietly(attempt, row):
        with warnings.catch_warnings(action="ignore"):
            optimise(attempt, row)

    return quietly


PEERS = {
    name: _quiet(optimise)
    for name, optimise in {
        "COBYQA": cobyqa,
        "lq-CMA-ES": lq_cma,
        "TPE": tpe,
        "IPOP-CMA-ES": ipop_cma,
        "CMA-ES 32": partial(ipop_cma, size=32),
        "AL-CMA-ES": lagrangian_cma,
        "L-SRTDE": partial(minion, "LSRTDE"),
        "ARRDE": partial(minion, "ARRDE"),
        "BiteOpt": biteopt,
        "SciPy DE": scipy_de,
        "pygmo PSO": pygmo_pso,
        "pyswarms": pyswarms_pso,
    }.items()
}

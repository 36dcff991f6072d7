"""The other libraries, on the classic coefficients and their fastest fair settings."""

import logging
import multiprocessing

import numpy as np
from harness import C, W


def pyswarms(fun, bounds, iterations, seed, particles=100, processes=None):
    import pyswarms

    logging.disable(logging.INFO)
    np.random.seed(seed)
    swarm = pyswarms.single.GlobalBestPSO(
        particles,
        len(bounds),
        {"w": W, "c1": C, "c2": C},
        bounds=tuple(np.array(bounds).T),
        bh_strategy="nearest",
    )
    return swarm.optimize(fun, iterations + 1, n_processes=processes, verbose=False)[0]


def scikit_opt(fun, bounds, iterations, seed):
    from sko.PSO import PSO
    from sko.tools import set_run_mode

    np.random.seed(seed)
    set_run_mode(fun, "vectorization")
    low, high = np.array(bounds).T
    swarm = PSO(
        fun, n_dim=len(bounds), pop=100, max_iter=iterations, lb=low, ub=high, w=W, c1=C, c2=C
    )
    return float(np.ravel(swarm.run()[1])[0])


def pygmo_schwefel(iterations, seed):
    """Its C++ PSO on its C++ function, which is f8 plus a constant."""
    import pygmo

    settings = {"omega": W, "eta1": C, "eta2": C, "variant": 1, "neighb_type": 1, "seed": seed}
    population = pygmo.population(pygmo.schwefel(30), 100, seed=seed)
    evolved = pygmo.algorithm(pygmo.pso(iterations, **settings)).evolve(population)
    return evolved.champion_f[0] - 418.9828872724338 * 30


def modcma(fun, d, evaluations, seed):
    """Its C++ CMA-ES with IPOP restarts, in a box from -5 to 5."""
    from modcma import c_maes

    c_maes.utils.set_seed(seed)
    modules = c_maes.parameters.Modules()
    modules.restart_strategy = c_maes.options.RestartStrategy.IPOP
    box = {"lb": np.full(d, -5.0), "ub": np.full(d, 5.0)}
    settings = c_maes.parameters.Settings(d, modules, budget=evaluations, **box)
    search = c_maes.ModularCMAES(settings)
    search.run(fun)
    return search.p.stats.global_best.y


def pymoo(fun, bounds, iterations, seed, pool):
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.optimize import minimize
    from pymoo.parallelization.starmap import StarmapParallelization
    from pymoo.problems.functional import FunctionalProblem

    low, high = np.array(bounds).T
    runner = StarmapParallelization(pool.starmap)
    problem = FunctionalProblem(len(bounds), fun, xl=low, xu=high, elementwise_runner=runner)
    algorithm = PSO(100, w=W, c1=C, c2=C, adaptive=False, pertube_best=False)
    return minimize(
        problem, algorithm, ("n_gen", iterations + 1), seed=seed, copy_algorithm=False
    ).F[0]


def scipy(fun, bounds, iterations, seed, pool):
    """Differential evolution: SciPy has no swarm."""
    from scipy.optimize import differential_evolution

    start = np.random.default_rng(seed).uniform(*np.array(bounds).T, (100, len(bounds)))
    options = {"tol": 0, "polish": False, "updating": "deferred", "workers": pool.map}
    return differential_evolution(
        fun, bounds, maxiter=iterations, init=start, seed=seed, **options
    ).fun


def pool():
    return multiprocessing.get_context("fork").Pool(2)

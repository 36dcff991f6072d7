"""Several objectives: speed on one core beside the peers, and memory."""

import tracemalloc

import numpy as np
from harness import race, table

import fpso

BOX = [(0.0, 1.0)] * 30


def zdt1(points):
    g = 1 + 9 * points[:, 1:].mean(axis=1)
    return np.column_stack([points[:, 0], g * (1 - np.sqrt(points[:, 0] / g))])


def ours(evaluations, **options):
    options |= {"objectives": 2, "batch": True, "reference": [1.1, 1.1], "evaluations": evaluations}
    return lambda seed: fpso.pareto(zdt1, BOX, seed=seed, **options).hypervolume


def front_speed(evaluations=10_000):
    import moocore
    import pygmo
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    def nsga2(seed):
        found = minimize(get_problem("zdt1"), NSGA2(), ("n_eval", evaluations), seed=seed)
        return moocore.hypervolume(found.F, ref=1.1)

    def nspso(seed):
        algorithm = pygmo.algorithm(pygmo.nspso(gen=evaluations // 100 - 1, seed=seed))
        found = algorithm.evolve(pygmo.population(pygmo.zdt(1, 30), 100, seed=seed))
        return moocore.hypervolume(found.get_f(), ref=1.1)

    entrants = {
        "pymoo's NSGA-II": nsga2,
        "pygmo's NSPSO, all in C++": nspso,
        "the default": ours(evaluations),
        "the default, in NumPy": ours(evaluations, compiled=False),
        "`smpso`": ours(evaluations, strategy="smpso"),
        "`smpso`, in NumPy": ours(evaluations, strategy="smpso", compiled=False),
    }
    seconds, volumes = race(entrants, rounds=9)
    base = seconds["pymoo's NSGA-II"]
    rows = [
        (name, f"{1e6 * time / evaluations:.1f}", f"{base / time:.1f}", f"{volumes[name]:.4f}")
        for name, time in seconds.items()
    ]
    table("ZDT1 as a batch", ["", "µs an evaluation", "speed", "hypervolume"], rows)


def front_memory():
    """The budget sets the population's size, so it is the same for all, and iterations end them."""
    ours(1000)(1)
    rows = []
    for iterations in (500, 5000, 50_000):
        tracemalloc.start()
        ours(10**7, iterations=iterations)(1)
        rows.append((f"{iterations:,}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.2f}"))
        tracemalloc.stop()
    table("Peak memory on ZDT1", ["iterations", "MB"], rows)


SECTIONS = [front_speed, front_memory]

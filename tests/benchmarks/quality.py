"""How good the default strategy's answers are, beside `classic` and other libraries.

    python tests/benchmarks/quality.py [--quick] [TABLE ...]

It needs the `bench` extra, and prints the tables of docs/default-strategy.md.
"""

import argparse
import contextlib
import math
import statistics
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import fpso
import problems
from fpso import stages

sys.path.insert(0, str(Path(__file__).parents[1]))
import designs

TARGETS = np.logspace(2, -8, 51)
COLUMNS = [(5, 10_000), (10, 20_000), (20, 40_000), (10, 1000)]
USUAL = {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}


class Finished(Exception):
    """The budget is spent, or every target is reached."""


class Scored:
    """A BBOB function of a batch of points. Every optimiser is held to its budget here."""

    def __init__(self, function, instance, d, budget):
        import ioh

        self.problem, self.left, self.error = (
            ioh.get_problem(function, instance, d),
            budget,
            math.inf,
        )

    def __call__(self, points):
        if self.finished:
            raise Finished
        values = np.array(self.problem(np.asarray(points).tolist()))
        self.error = min(self.error, values[: self.left].min() - self.problem.optimum.y)
        self.left -= len(values)
        return values

    @property
    def finished(self):
        return self.left <= 0 or self.error <= TARGETS[-1]


def with_fpso(strategy):
    def optimise(f, d, budget, seed):
        fpso.minimize(
            f,
            [(-5, 5)] * d,
            strategy=strategy,
            evaluations=budget,
            seed=seed,
            batch=True,
            callback=lambda result: f.finished,
        )

    return optimise


def pyswarms_swarm(particles, d):
    # pyswarms opens a log file in the current folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        from pyswarms.single import GlobalBestPSO

        return GlobalBestPSO(particles, d, USUAL, bounds=(np.full(d, -5.0), np.full(d, 5.0)))


def with_pyswarms(f, d, budget, seed):
    np.random.seed(seed)
    pyswarms_swarm(40, d).optimize(f, budget // 40, verbose=False)


def with_pygmo(f, d, budget, seed):
    import pygmo

    class Problem:
        def fitness(self, x):
            return [0.0] if f.finished else f([x])

        def get_bounds(self):
            return [-5] * d, [5] * d

    population = pygmo.population(Problem(), 40, seed=seed)
    pygmo.algorithm(pygmo.pso(gen=budget // 40 - 1, seed=seed)).evolve(population)


def with_cma(f, d, budget, seed):
    import cma

    starts, size = np.random.default_rng(seed), 4 + int(3 * math.log(d))
    while not f.finished:
        options = {"popsize": size, "bounds": [-5, 5], "seed": seed + size, "verbose": -9}
        search = cma.CMAEvolutionStrategy(starts.uniform(-4, 4, d), 2.0, options)
        while not (search.stop() or f.finished):
            points = search.ask()
            search.tell(points, f(points).tolist())
        size *= 2


def score(optimise, d, budget, quick):
    """The share of the error targets that a run reaches, averaged over functions and instances."""
    shares = []
    for function in range(1, 25, 6) if quick else range(1, 25):
        for instance in (1,) if quick else (1, 2, 3):
            f = Scored(function, instance, d, budget // 20 if quick else budget)
            with contextlib.suppress(Finished):
                optimise(f, d, f.left, 100 * function + instance)
            shares.append(np.mean(f.error <= TARGETS))
    return f"{np.mean(shares):.3f}"


def scores(optimisers, columns, quick):
    yield "", *(f"{d}-D, {budget // 20 if quick else budget:,}" for d, budget in columns)
    for name, optimise in optimisers.items():
        yield name, *(score(optimise, d, budget, quick) for d, budget in columns)


def bbob(quick):
    return scores({name: with_fpso(name) for name in ("default", "classic")}, COLUMNS, quick)


def peers(quick):
    others = {"pyswarms": with_pyswarms, "pygmo PSO": with_pygmo, "IPOP-CMA-ES": with_cma}
    return scores(others, COLUMNS, quick)


def default_without(part):
    guide = stages.best_neighbour() if part == "weighted_centre" else stages.weighted_centre()
    forgetful = {"w": 0, "c1": 0} if part == "inertia and personal bests" else {}
    velocity = stages.attraction(guide=guide, **forgetful)
    if part != "turbulence":
        velocity = stages.turbulence(velocity, **{"coupled": 0} if part == "coupling" else {})
    flight = fpso.Strategy(
        first_velocity=stages.at_rest(),
        velocity=velocity if part == "quadratic_steering" else stages.quadratic_steering(velocity),
        boundary=stages.clamp(),
        adapt=[] if part == "forgetting" else [stages.forgetting()],
        size=40 if part == "small_swarm" else stages.small_swarm(),
    )
    rescue = None if part == "axis_probes" else stages.axis_probes()
    return flight if part == "restarting" else stages.restarting(flight, rescue=rescue)


def parts(quick):
    if default_without(None) != fpso.strategies.default():
        raise SystemExit("the default strategy has changed; bring default_without into line")
    names = "turbulence", "coupling", "weighted_centre", "inertia and personal bests"
    names += "quadratic_steering", "forgetting", "small_swarm", "axis_probes", "restarting"
    variants = {f"without {name}": with_fpso(default_without(name)) for name in names}
    return scores(variants, [COLUMNS[1], COLUMNS[3]], quick)


def shifted(quick):
    def error(name, strategy, seed):
        problem = problems.transform(problems.get(name, 100), seed, rotate=False)
        budget = 1000 if quick else 100_000
        result = fpso.minimize(problem, strategy=strategy, evaluations=budget, seed=seed)
        return result.fun - problem.minimum

    yield "100-D, median error", "default", "classic"
    for name in ("f1", "f2", "f3", "f4", "f5", "f6", "f8", "f9", "f10", "f11", "f12", "f13"):
        seeds = (1,) if quick else (1, 2, 3)
        errors = ([error(name, s, seed) for seed in seeds] for s in ("default", "classic"))
        yield problems.get(name).name, *(f"{statistics.median(e):.2g}" for e in errors)


def cost(quick):
    def measured(strategy, d, budget):
        centre = 6 * fpso.uniform(fpso.key(d), d) - 3

        def sphere(points):
            return np.square(points - centre).sum(axis=1)

        began = time.process_time()
        options = {"evaluations": budget, "batch": True, "seed": 1}
        result = fpso.minimize(sphere, [(-5, 5)] * d, strategy=strategy, compiled=False, **options)
        return (time.process_time() - began) / result.nfev, result.fun

    yield "shifted sphere", "strategy", "µs an evaluation", "peak MB", "error"
    for d in (30, 1000):
        for strategy in ("default", "classic"):
            budget = 2000 if quick else 100_000
            seconds, value = min(measured(strategy, d, budget) for _ in range(3))
            tracemalloc.start()
            measured(strategy, d, budget)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield f"{d:,}-D", strategy, f"{1e6 * seconds:.1f}", f"{peak / 1e6:.1f}", f"{value:.1g}"


def constrained(quick):
    yield "design", "seeds within 0.1%", "median evaluations"
    for name in designs.DESIGNS:
        runs = [designs.solve(name, seed) for seed in range(100, 101 if quick else 130)]
        reached, used = zip(*runs, strict=True)
        yield name, f"{sum(reached)} of {len(runs)}", f"{statistics.median(used):,.0f}"


TABLES = {table.__name__: table for table in (bbob, peers, parts, shifted, cost, constrained)}


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--quick", action="store_true", help="tiny budgets, to check that it runs")
    options = parser.parse_args(arguments)
    for name in set(options.tables) - set(TABLES):
        parser.error(f"there is no table {name!r}; choose from {', '.join(TABLES)}")
    with threadpool_limits(1):
        for name in options.tables or TABLES:
            print(f"\n## {name}\n")
            for index, row in enumerate(TABLES[name](options.quick)):
                print("| " + " | ".join(row) + " |", flush=True)
                if not index:
                    print("|---" * len(row) + "|")


if __name__ == "__main__":
    main(sys.argv[1:])

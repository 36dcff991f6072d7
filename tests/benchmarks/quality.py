"""The default strategy in many dimensions and on published designs, and what it costs.

    python tests/benchmarks/quality.py [--quick] [TABLE ...]

It prints tables of docs/explanation/default-strategy.md. `compare.py` prints the others.
"""

import argparse
import statistics
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import fpso
import problems

sys.path.insert(0, str(Path(__file__).parents[1]))
import designs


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
        result = fpso.minimize(sphere, [(-5, 5)] * d, strategy=strategy, **options)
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


TABLES = {table.__name__: table for table in (shifted, cost, constrained)}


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

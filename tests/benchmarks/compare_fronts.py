"""How good a strategy's fronts are, beside those of pymoo's optimisers.

    python tests/benchmarks/compare_fronts.py FOLDER [--tuning] [--peer NAME] [--each] [ROW ...]

It needs the `bench` extra. A score is the hypervolume of at most 100 returned points over that of
the true front, both scaled by its range, with the reference at 1.1. Where the true front is not
known, it is the best of all runs, among which are two of ten times the length.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import moocore
import numpy as np
from threadpoolctl import threadpool_limits

import executors
import fpso

sys.path.insert(0, str(Path(__file__).parents[1]))
from scoring import front_suites

EVALUATIONS, POINTS, LONGER = 10_000, 100, 10
_SCHEDULES = {"islands": executors.islands(4, sync_every=10), "async": executors.asynchronous(16)}


def with_fpso(strategy, outputs, problem, evaluations, seed, **options):
    def objective(points):
        values, limits = outputs(points)
        return fpso.Outcome(values, limits) if limits.shape[1] else values

    options |= {"strategy": strategy, "evaluations": evaluations, "seed": seed, "batch": True}
    bounds = [(0, 1)] * problem.dimensions
    return fpso.pareto(objective, bounds, objectives=problem.objectives, **options).x


def with_pymoo(name, outputs, problem, evaluations, seed):
    from pymoo.algorithms.moo.cmopso import CMOPSO
    from pymoo.algorithms.moo.mopso_cd import MOPSO_CD
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    algorithm = {
        "NSGA-II": NSGA2,
        "SMS-EMOA": SMSEMOA,
        "CMOPSO": CMOPSO,
        "MOPSO-CD": partial(MOPSO_CD, archive_size=POINTS),
    }[name](pop_size=POINTS)

    class Posed(Problem):
        def _evaluate(self, x, out):
            out["F"], out["G"] = outputs(x)

    limits = outputs(np.full((2, problem.dimensions), 0.5))[1].shape[1]
    posed = Posed(problem.dimensions, problem.objectives, limits, xl=0.0, xu=1.0)
    with warnings.catch_warnings(action="ignore"):
        found = minimize(posed, algorithm, ("n_eval", evaluations), seed=seed).X
    return np.empty((0, problem.dimensions)) if found is None else np.atleast_2d(found)[:POINTS]


OPTIMISERS = {
    **{name: partial(with_fpso, name) for name in ("default", "smpso")},
    **{name: partial(with_fpso, "default", schedule=each) for name, each in _SCHEDULES.items()},
    **{name: partial(with_pymoo, name) for name in ("NSGA-II", "SMS-EMOA", "CMOPSO", "MOPSO-CD")},
}


def feasible_values(outputs, points, tolerance=0.0):
    if not len(points):
        return None
    values, limits = outputs(points)
    return values[(limits <= tolerance).all(axis=1)]


def measured(folder, label, name, problem, seed, evaluations=EVALUATIONS):
    """The feasible values of one run's points, which are evaluated again here. They are kept."""
    path, outputs = folder / f"{name}, {label}, {evaluations}, {seed}.npy", problem.posed(name)
    if not path.exists():
        values = feasible_values(outputs, OPTIMISERS[label](outputs, problem, evaluations, seed))
        np.save(path, np.empty((0, problem.objectives)) if values is None else values)
    return np.load(path)


def best_front(folder, name, problem):
    if problem.optimal:
        return moocore.filter_dominated(feasible_values(problem.outputs, problem.optimal(), 1e-9))
    for seed in (0, 1):
        measured(folder, "default", name, problem, seed, LONGER * EVALUATIONS)
    return moocore.filter_dominated(np.vstack([*map(np.load, folder.glob(f"{name}, *.npy"))]))


def scores(folder, labels, name, problem, seeds):
    """Each optimiser's mean score on one problem."""
    runs = [[measured(folder, label, name, problem, s) for s in range(seeds)] for label in labels]
    best = best_front(folder, name, problem)

    def volume(values):
        shares = (values - best.min(axis=0)) / np.ptp(best, axis=0)
        return moocore.hypervolume(shares, ref=1.1) if len(values) else 0.0

    return np.mean([[*map(volume, own)] for own in runs], axis=1) / volume(best)


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="it keeps every finished run")
    parser.add_argument("rows", nargs="*", help="by default all")
    parser.add_argument("--tuning", action="store_true", help="the rows to tune on")
    parser.add_argument("--peer", action="append", choices=OPTIMISERS, help="may be repeated")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--each", action="store_true", help="show each problem too")
    options = parser.parse_intermixed_args(arguments)
    table = front_suites.tuning() if options.tuning else front_suites.report()
    for name in set(options.rows) - set(table):
        parser.error(f"there is no row {name!r}; choose from {', '.join(table)}")
    options.folder.mkdir(exist_ok=True)
    labels = ["default", *(options.peer or ())]

    def show(title, figures):
        print(f"| {title} | {' | '.join(f'{x:.3f}' for x in figures)} |", flush=True)

    print(f"| | {' | '.join(labels)} |\n{'|---' * (len(labels) + 1)}|")
    with threadpool_limits(1):
        for row in options.rows or table:
            found = []
            for name, build in table[row].items():
                found.append(scores(options.folder, labels, name, build(), options.seeds))
                if options.each:
                    show(name, found[-1])
            show(f"**{row}**", np.mean(found, axis=0))


if __name__ == "__main__":
    main(sys.argv[1:])

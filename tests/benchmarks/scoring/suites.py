"""Published suites, from the packages that hold them."""

import contextlib
import tempfile

import numpy as np

from scoring.attempt import Problem


def bbob(function, instance, d):
    import ioh

    f = ioh.get_problem(function, instance, d)
    lowest = f.optimum.y
    return Problem(lambda x: np.array(f(x.tolist())) - lowest, np.full(d, -5.0), np.full(d, 5.0))


def coco(suite, function, instance, d):
    """A problem of bbob-constrained or bbob-mixint."""
    import cocoex

    chosen = cocoex.Suite(
        suite, f"instances: {instance}", f"dimensions: {d} function_indices: {function}"
    )
    f = chosen[0]
    # COCO reveals an optimum only as a file in the current folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        f._best_parameter("print")
        lowest = f(np.loadtxt("._bbob_problem_best_parameter.txt"))

    def errors(points, owner=chosen):  # the problem is valid only while its suite lives
        return np.array([f(x) for x in points]) - lowest

    def limits(points):
        return np.array([f.constraint(x) for x in points])

    return Problem(
        errors,
        np.array(f.lower_bounds),
        np.array(f.upper_bounds),
        limits if f.number_of_constraints else None,
        f.number_of_integer_variables,
    )


def cec(year, function, d=None):
    """A problem of a CEC competition. Those of 2011 have their own sizes, and no known optima."""
    import minionpy

    f = getattr(minionpy, f"CEC{year}Functions")(function, d)
    lowest = f.f_opt or 0.0
    low, high = np.array(f.get_bounds(), float).T.copy()
    return Problem(lambda x: np.array(f(x.tolist())) - lowest, low, high)

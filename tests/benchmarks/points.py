"""What one point costs: a built-in problem beside its textbook form, and a Python constraint."""

import functools
import statistics
import time

import numpy as np
from harness import BOUNDS, batch_sphere, classic, table
from numpy import cos, e, exp, pi, sin, sqrt

import problems
from problems import _motion, _tables

HOLES, NUMBERS = _tables.FOXHOLES[:, :2].copy(), _tables.FOXHOLES[:, 2].copy()
OBSERVED, ABSCISSAE = _tables.KOWALIK.T.copy()
WELLS, DEPTHS = _tables.SHEKEL[:, :10].copy(), _tables.SHEKEL[:, 10].copy()


def ackley(x):
    radius = sqrt(np.sum(x**2) / len(x))
    return -20 * exp(-0.2 * radius) - exp(np.sum(cos(2 * pi * x)) / len(x)) + 20 + e


def griewank(x):
    return np.sum(x**2) / 4000 - np.prod(cos(x / sqrt(np.arange(1, len(x) + 1)))) + 1


def wall(x, edge):
    return np.sum(100 * np.maximum(np.abs(x) - edge, 0) ** 4)


def penalized_1(x):
    y = 1 + (x + 1) / 4
    links = np.sum((y[:-1] - 1) ** 2 * (1 + 10 * sin(pi * y[1:]) ** 2))
    return pi / len(x) * (10 * sin(pi * y[0]) ** 2 + links + (y[-1] - 1) ** 2) + wall(x, 10)


def penalized_2(x):
    links = np.sum((x[:-1] - 1) ** 2 * (1 + sin(3 * pi * x[1:]) ** 2))
    last = (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2)
    return 0.1 * (sin(3 * pi * x[0]) ** 2 + links + last) + wall(x, 5)


def kowalik(x):
    b = ABSCISSAE
    return np.sum((OBSERVED - x[0] * (b**2 + b * x[1]) / (b**2 + b * x[2] + x[3])) ** 2)


def six_hump_camel(x):
    a, b = x[0], x[1]
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def branin(x):
    valley = x[1] - 5.1 / (4 * pi**2) * x[0] ** 2 + 5 / pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(x[0]) + 10


def holder_table(x):
    return -abs(sin(x[0]) * cos(x[1]) * exp(abs(1 - sqrt(x[0] ** 2 + x[1] ** 2) / pi)))


def zdt(first, g, shape):
    return np.array([first, g * shape(first / g)])


def slope(rest):
    return 1 + 9 * np.sum(rest) / len(rest)


def zdt4(x):
    g = 1 + 10 * (len(x) - 1) + np.sum(x[1:] ** 2 - 10 * cos(4 * pi * x[1:]))
    return zdt(x[0], g, lambda h: 1 - sqrt(h))


def zdt6(x):
    first = 1 - exp(-4 * x[0]) * sin(6 * pi * x[0]) ** 6
    return zdt(first, 1 + 9 * (np.sum(x[1:]) / (len(x) - 1)) ** 0.25, lambda h: 1 - h**2)


def bowl(rest):
    return np.sum((rest - 0.5) ** 2)


def ripples(rest):
    return 100 * (len(rest) + np.sum((rest - 0.5) ** 2 - cos(20 * pi * (rest - 0.5))))


def dtlz1(x):
    return (1 + ripples(x[2:])) / 2 * np.array([x[0] * x[1], x[0] * (1 - x[1]), 1 - x[0]])


def octant(u, v, g):
    a, b = u * pi / 2, v * pi / 2
    return (1 + g) * np.array([cos(a) * cos(b), cos(a) * sin(b), sin(a)])


def curve(x, g):
    return octant(x[0], (1 + 2 * g * x[1]) / (2 * (1 + g)), g)


def dtlz7(x):
    f, g = x[:2], slope(x[2:])
    return np.append(f, (1 + g) * (3 - np.sum(f / (1 + g) * (1 + sin(3 * pi * f)))))


# Each function as it is printed, put into NumPy. The DTLZ functions have three objectives.
TEXTBOOK = {
    "sphere": lambda x: np.sum(x**2),
    "schwefel_2_22": lambda x: np.sum(np.abs(x)) + np.prod(np.abs(x)),
    "schwefel_1_2": lambda x: np.sum(np.cumsum(x) ** 2),
    "schwefel_2_21": lambda x: np.max(np.abs(x)),
    "rosenbrock": lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2),
    "step": lambda x: np.sum(np.floor(x + 0.5) ** 2),
    "schwefel_2_26": lambda x: -np.sum(x * sin(sqrt(np.abs(x)))),
    "rastrigin": lambda x: np.sum(x**2 - 10 * cos(2 * pi * x) + 10),
    "ackley": ackley,
    "griewank": griewank,
    "penalized_1": penalized_1,
    "penalized_2": penalized_2,
    "foxholes": lambda x: 1 / (0.002 + np.sum(1 / (NUMBERS + np.sum((x - HOLES) ** 6, axis=1)))),
    "kowalik": kowalik,
    "six_hump_camel": six_hump_camel,
    "branin": branin,
    "shekel": lambda x: -np.sum(1 / (np.sum((x - WELLS) ** 2, axis=1) + DEPTHS)),
    "easom": lambda x: -cos(x[0]) * cos(x[1]) * exp(-((x[0] - pi) ** 2) - (x[1] - pi) ** 2),
    "himmelblau": lambda x: (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2,
    "holder_table": holder_table,
    "zdt1": lambda x: zdt(x[0], slope(x[1:]), lambda h: 1 - sqrt(h)),
    "zdt2": lambda x: zdt(x[0], slope(x[1:]), lambda h: 1 - h**2),
    "zdt3": lambda x: zdt(x[0], slope(x[1:]), lambda h: 1 - sqrt(h) - h * sin(10 * pi * x[0])),
    "zdt4": zdt4,
    "zdt6": zdt6,
    "dtlz1": dtlz1,
    "dtlz2": lambda x: octant(x[0], x[1], bowl(x[2:])),
    "dtlz3": lambda x: octant(x[0], x[1], ripples(x[2:])),
    "dtlz4": lambda x: octant(x[0] ** 100, x[1] ** 100, bowl(x[2:])),
    "dtlz5": lambda x: curve(x, bowl(x[2:])),
    "dtlz6": lambda x: curve(x, np.sum(x[2:] ** 0.1)),
    "dtlz7": dtlz7,
}


def processor_seconds(jobs, rounds):
    """Each job's median, over rounds in which all take turns. The first only warms up."""
    times = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, taken in zip(jobs, times, strict=True):
            began = time.process_time()
            job()
            taken.append(time.process_time() - began)
    return [statistics.median(taken[1:]) for taken in times]


def beside(problem, textbook, count=200):
    """Microseconds a point for both, and their ratio."""
    points = list(np.random.default_rng(1).uniform(*problem.bounds.T, (count, problem.dimensions)))
    np.testing.assert_allclose([*map(problem, points)], [*map(textbook, points)], 1e-9, 1e-12)
    jobs = [lambda f=f: [f(x) for x in points] for f in (problem, textbook)]
    ours, theirs = (1e6 * seconds / count for seconds in processor_seconds(jobs, 15))
    return f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.1f}"


def transformed(problem, textbook, seed=1):
    """The shifted and rotated problem, and the same in NumPy, with a matrix product."""
    moved = problems.transform(problem, seed)
    matrix, (low, high) = _motion.rotation(seed, problem.dimensions), problem.bounds.T

    def clipped(z):
        inside = np.clip(z, low, high)
        return textbook(inside) + np.sum(np.abs(z - inside))

    inner = clipped if problem.name in ("schwefel_2_26", "holder_table") else textbook
    return moved, lambda x: inner(problem.minimizer + (x - moved.minimizer) @ matrix)


def one_point():
    """A call on one point never uses numba, so it is the same whether that is loaded or not."""
    rows = []
    for name, textbook in TEXTBOOK.items():
        problem, moved, large = problems.get(name), ("",) * 3, ("",) * 3
        if isinstance(problem, problems.Problem):
            moved = beside(*transformed(problem, textbook))
            if problem.dimensions == 30:
                large = beside(problems.get(name, 100), textbook)
        rows.append((f"`{name}`", problem.dimensions, *beside(problem, textbook), *moved, *large))
    header = ["problem", "d"]
    for case in ("as it is", "shifted and rotated", "in 100-D"):
        header += [case, "NumPy", "ratio"]
    table("Microseconds for a problem on one point", header, rows)


def sphere(x):
    return x @ x


def first_below_fifty(x):
    return x[0] - 50.0


def constraint(evaluations=20_000):
    """What `constraints=` adds to a run, in which the swarm has the terms to handle too."""
    runs = {
        "`classic`, 100 particles": (sphere, {}),
        "the same in NumPy": (sphere, {"compiled": False}),
        "a batch objective": (batch_sphere, {"batch": True}),
        "`classic`, 20 particles": (sphere, {"particles": 20}),
        "the default": (sphere, {"strategy": "default", "particles": None}),
    }
    points, rows = list(np.zeros((evaluations, len(BOUNDS)))), []
    for name, (fun, options) in runs.items():
        run = functools.partial(classic, fun, BOUNDS, evaluations=evaluations, **options)
        constrained = functools.partial(run, constraints=first_below_fifty)
        assert run().nfev == constrained().nfev == evaluations
        jobs = run, constrained, lambda: [*map(first_below_fifty, points)]
        free, bound, own = (1e6 * each / evaluations for each in processor_seconds(jobs, 9))
        rows.append([name, *(f"{t:.1f}" for t in (free, bound, bound - free, bound - free - own))])
    header = ["", "without", "with", "added", "added, less the function's own time"]
    table("Microseconds an evaluation, with one Python constraint", header, rows)


SECTIONS = [one_point, constraint]

"""Problems with several objectives: those that are reported, and others to tune on.

Each is posed in the unit box. Every other variable is mirrored, and each is bent by a power from
0.7 to 1.4, so that no centre or diagonal helps.
"""

import dataclasses
import itertools
import zlib
from collections.abc import Callable
from functools import partial

import numpy as np


@dataclasses.dataclass(frozen=True)
class Problem:
    """`outputs` gives a batch's objectives, and its constraints, which hold at or below 0.

    `optimal` has points among which the true front is, if that is known.
    """

    outputs: Callable
    low: np.ndarray
    high: np.ndarray
    objectives: int
    optimal: Callable | None = None

    @property
    def dimensions(self):
        return len(self.low)

    def posed(self, name):
        powers = np.random.default_rng(zlib.crc32(name.encode())).uniform(0.7, 1.4, len(self.low))
        is_mirrored = np.arange(len(self.low)) % 2 == 1

        def outputs(shares):
            bent = np.where(is_mirrored, 1 - shares, shares) ** powers
            with np.errstate(all="ignore"):
                return self.outputs(self.low + bent * (self.high - self.low))

        return outputs


def of_pymoo(name, *arguments, optimal=None, **options):
    from pymoo.problems import get_problem

    problem = get_problem(name, *arguments, **options)

    def outputs(points):
        problem._evaluate(points, out := {})
        tables = out["F"], out.get("G", np.empty((len(points), 0)))
        return [
            np.column_stack(t) if type(t) is list else t.reshape(len(points), -1) for t in tables
        ]

    optimal = optimal and partial(optimal, problem.n_var, problem.n_obj)
    return Problem(outputs, problem.xl, problem.xu, problem.n_obj, optimal)


def _grid(*axes):
    return np.array([*itertools.product(*axes)], float)


def _spanned(rest):
    """The first variables span the front, and the others are at `rest`."""

    def optimal(d, m):
        spans = _grid(*[np.linspace(0, 1, round(40_000 ** (1 / (m - 1))))] * (m - 1))
        return np.hstack([spans, np.full((len(spans), d - m + 1), rest)])

    return optimal


def _plane(width, height):
    return lambda d, m: _grid(np.linspace(0, width, 1500), np.linspace(1e-9, height, 1500))


def _of_osy(d, m):
    """The five pieces that Deb gives in "Multi-Objective Optimization Using Evolutionary ..."."""
    x1, x3 = np.linspace(0, 5, 5001), np.linspace(1, 5, 4001)
    pieces = [_grid([a], [b], x3, [0], [c], [0]) for a, b, c in ((5, 1, 5), (5, 1, 1), (0, 2, 1))]
    for x2 in ((x1 - 2) / 3, 2 - x1):
        pieces.append(np.column_stack([x1, x2.clip(0), np.tile([1, 0, 1, 0], (len(x1), 1))]))
    return np.vstack(pieces)


def biobj(function, instance, d):
    """Two of BBOB's functions. Their variables interact, and their optima are inside the box."""
    import cocoex

    options = f"dimensions: {d} function_indices: {function}"
    suite = cocoex.Suite("bbob-biobj", f"instances: {instance}", options)

    def outputs(points, f=suite[0], owner=suite):  # the problem is valid only while its suite lives
        return np.array([f(x) for x in points]), np.empty((len(points), 0))

    return Problem(outputs, np.full(d, -5.0), np.full(d, 5.0), 2)


def curved(shape, d):
    """The best points lie on a curve, as in Li and Zhang's "... with Complicated Pareto Sets"."""
    j = np.arange(2, d + 1)

    def outputs(x):
        t, angle = x[:, :1], 6 * np.pi * x[:, :1] + j * np.pi / d
        curves = {
            "power": t ** (0.5 + 1.5 * (j - 2) / (d - 2)),
            "sine": np.sin(angle),
            "spiral": 0.8 * t * np.where(j % 2, np.cos(angle), np.sin(angle)),
        }
        squares = np.square(x[:, 1:] - curves[shape])
        rises = np.column_stack([squares[:, 1::2].mean(axis=1), squares[:, ::2].mean(axis=1)])
        return np.hstack([t, 1 - np.sqrt(t)]) + 2 * rises, x[:, :0]

    return Problem(outputs, np.array([0.0] + [-1.0] * (d - 1)), np.ones(d), 2)


def lifted(kind, d, m=2, power=2.0):
    """A front of that curvature, lifted by a function of all but the first m - 1 variables."""
    random, k = np.random.default_rng(d), d - m + 1
    centre, axes = random.uniform(0.2, 0.8, k), np.linalg.qr(random.standard_normal((k, k)))[0]
    lifts = {
        "ripples": lambda z: (60 * z * z + 6 - 6 * np.cos(34 * np.pi * z)).sum(axis=1),
        "wells": lambda z: 3 * (np.abs(z) + np.abs(np.sin(40 * z + 30 * z * z))).sum(axis=1),
        "valley": lambda z: np.square(z @ axes) @ np.logspace(0, 3, k),
        "cone": lambda z: 3 * np.abs(z @ axes).sum(axis=1),
        "bowl": lambda z: 10 * np.square(z).sum(axis=1),
    }

    def outputs(x):
        t, ones = x[:, : m - 1], np.ones((len(x), 1))
        simplex = np.hstack([ones, t.cumprod(axis=1)]) * np.hstack([1 - t, ones])
        return simplex ** (1 / power) * (1 + lifts[kind](x[:, m - 1 :] - centre))[:, None], x[:, :0]

    return Problem(outputs, np.zeros(d), np.ones(d), m)


def _named(build, *cases):
    return {" ".join(map(str, (build.__name__, *case))): partial(build, *case) for case in cases}


def _pymoos(*names):
    return {name: partial(of_pymoo, name) for name in names}


def _wfg(*cases):
    return {f"wfg{i} {m}": partial(of_pymoo, f"wfg{i}", 2 * m + 8, m) for i, m in cases}


def _dascmop(*numbers):
    return {f"dascmop{i}": partial(of_pymoo, f"dascmop{i}", 5 + i % 4) for i in numbers}


def report():
    """The rows that the manual shows."""
    optimal = dict.fromkeys(("zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz7"), _spanned(0.0))
    optimal |= dict.fromkeys(("dtlz1", "dtlz2"), _spanned(0.5))
    optimal |= {"bnh": _plane(5, 3), "osy": _of_osy, "tnk": _plane(1.1, 1.1)}
    return {
        "classic": {name: partial(of_pymoo, name, optimal=f) for name, f in optimal.items()},
        "wfg": _wfg((2, 2), (4, 2), (6, 2), (8, 2), (2, 3), (4, 3), (6, 3), (8, 3)),
        "interacting": _named(biobj, *((f, 1, 10) for f in range(2, 56, 7))),
        "constrained": _pymoos(*(f"mw{i}" for i in (2, 4, 6, 8, 10, 12)), "ctp3", "ctp7", "carside")
        | _dascmop(2, 5),
        "five": _wfg((4, 5), (6, 5)),
    }


def tuning():
    """Rows of the same kinds, with other problems."""
    lifts = ("ripples", 9), ("ripples", 8, 3, 1.0), ("ripples", 13, 2, 0.5), ("wells", 11)
    lifts += ("valley", 10, 2, 0.5), ("cone", 12, 3)
    return {
        "classic": _named(lifted, *lifts, ("bowl", 30), ("bowl", 12, 5))
        | _pymoos("kursawe", "dtlz4", "dtlz6"),
        "wfg": _wfg((1, 2), (5, 2), (7, 3), (9, 2)),
        "interacting": _named(
            biobj, *((f, 7, 10) for f in (1, 5, 14, 20, 28, 35, 41, 46, 48, 50, 53, 55))
        )
        | _named(curved, ("power", 30), ("sine", 20), ("spiral", 15)),
        "constrained": _pymoos(*(f"mw{i}" for i in (1, 3, 5, 7, 9, 11, 13)), "ctp4", "ctp8")
        | _pymoos("welded_beam", "truss2d")
        | _dascmop(1, 4),
    }

"""The rows of the comparison: those that are reported, and others to tune on.

A strategy is tuned on `tuning` alone, so that `report` says how it does on problems it never saw.
"""

import dataclasses
import math
from functools import partial

import designs
import numpy as np

from scoring import engineering, fits, suites


@dataclasses.dataclass(frozen=True)
class Row:
    """Problems by name, each with a function that builds it, and the terms of a run.

    `targets` are the powers of ten between which 51 errors are to be reached. Without them the
    optima are unknown, and optimisers are compared by their medians.
    """

    problems: dict
    evaluations: int
    targets: tuple[int, int] | None
    peers: tuple[str, ...] = ()
    runs: int = 1
    per_variable: bool = False
    noisy: bool = False
    particles: int | None = None
    schedule: str | None = None

    @property
    def enough(self):
        return 10.0 ** self.targets[1] if self.targets else -math.inf

    def budget(self, problem):
        return self.evaluations * (problem.dimensions if self.per_variable else 1)

    def score(self, error):
        return float(np.mean(error <= np.logspace(*self.targets, 51)))


def _named(build, *cases):
    return {" ".join(map(str, (build.__name__, *case))): partial(build, *case) for case in cases}


def _bbob(d, instances):
    return _named(suites.bbob, *((f, i, d) for f in range(1, 25) for i in instances))


def _coco(suite, functions, d, instances):
    return _named(suites.coco, *((suite, f, i, d) for f in functions for i in instances))


def _cec(year, functions, d=None):
    return _named(suites.cec, *((year, f, d) for f in functions))


_FEW, _RUGGED = ("COBYQA", "lq-CMA-ES", "TPE"), ("L-SRTDE", "ARRDE")
_FITS, _LAGRANGIAN = ("BiteOpt", "ARRDE"), ("AL-CMA-ES",)
_USUAL = "IPOP-CMA-ES", "pygmo PSO", "pyswarms"


def _parallel(problems, evaluations, particles):
    row = Row(problems, evaluations, (2, -8), particles=particles)
    return {
        "workers": dataclasses.replace(row, peers=("SciPy DE",)),
        "asynchronous": dataclasses.replace(row, schedule="asynchronous"),
        "islands": dataclasses.replace(row, schedule="islands"),
    }


def report(nist=None):
    """The rows that the manual shows. That of the fits needs the folder of NIST's files."""
    three, five = (1, 2, 3), range(1, 6)
    real = _cec(2011, (1, 2, 5, 6, 7, 13, 14, 15, 16, 18))
    limited = _coco("bbob-constrained", range(1, 55), 5, (1,))
    rows = {
        "few-5": Row(_bbob(5, five), 100, (2, -3), _FEW),
        "few-10": Row(_bbob(10, five), 200, (2, -3), _FEW),
        "rugged": Row(_cec(2022, range(1, 13), 10), 30_000, (3, -3), _RUGGED, runs=5),
        "real": Row(real, 30_000, None, ("ARRDE",), runs=3),
        "constraints": Row(limited, 5000, (2, -6), _LAGRANGIAN),
        "integers": Row(_coco("bbob-mixint", range(1, 25), 10, three), 10_000, (2, -8), ("ARRDE",)),
        "noise": Row(_bbob(5, three), 5000, (2, -3), ("CMA-ES 32",), noisy=True),
        **_parallel(_bbob(10, three), 64 * 40, 64),
        "bbob-5": Row(_bbob(5, three), 10_000, (2, -8), _USUAL),
        "bbob-10": Row(_bbob(10, three), 20_000, (2, -8), _USUAL),
        "bbob-20": Row(_bbob(20, three), 40_000, (2, -8), _USUAL),
        "bbob-short": Row(_bbob(10, three), 1000, (2, -8), _USUAL),
    }
    if nist:
        sets = {f"nist {name}": partial(fits.nist, nist, name) for name in fits.NIST}
        rows["fits"] = Row(sets, 1000, (2, -6), _FITS, runs=3, per_variable=True)
    return rows


def tuning():
    """Rows of the same kinds, with other suites, instances, dimensions and budgets."""
    two, four = (21, 22), range(21, 25)
    rugged = _cec(2017, (1, *range(3, 19), *range(20, 30)), 10) | _cec(2020, range(1, 11), 15)
    real = _cec(2011, (8, 9, 11, 19, 22)) | _named(engineering.dispatch, (1, 10), (2, 32))
    real |= _named(engineering.cluster, (8,)) | _named(engineering.sidelobes, (12,))
    real |= _named(engineering.lossy_dispatch, (1, 7), (2, 14))
    models = _named(fits.made_up, *((name, i) for name in fits.MADE_UP for i in four))
    limited = _coco("bbob-constrained", range(1, 55, 5), 3, (7,))
    limited |= _coco("bbob-constrained", range(2, 55, 5), 10, (7,))
    limited |= _coco("bbob-constrained", range(3, 55, 5), 5, (7,))
    built = _named(engineering.constrained, *((name,) for name in designs.DESIGNS))
    built |= _named(engineering.on_a_sphere, (1, 3), (2, 8))
    mixed = _coco("bbob-mixint", range(1, 25), 10, (7, 8))
    return {
        "few-4": Row(_bbob(4, four), 90, (2, -3), _FEW),
        "few-8": Row(_bbob(8, four), 150, (2, -3), _FEW),
        "few-cec": Row(_cec(2014, range(1, 17), 10), 300, (7, -1), _FEW, runs=2),
        "rugged": Row(rugged, 35_000, (3, -3), _RUGGED),
        "real": Row(real, 25_000, None, ("ARRDE",), runs=3),
        "fits": Row(models, 900, (2, -6), _FITS, per_variable=True),
        "constraints": Row(limited, 900, (2, -6), _LAGRANGIAN, per_variable=True),
        "designs": Row(built, 1500, (0, -4), _LAGRANGIAN, runs=4),
        "integers": Row(mixed, 9000, (2, -8), ("ARRDE",)),
        "noise": Row(_bbob(6, two), 6000, (2, -3), ("CMA-ES 32",), noisy=True),
        **_parallel(_bbob(9, two), 48 * 40, 48),
        "bbob-6": Row(_bbob(6, two), 12_000, (2, -8), _USUAL),
        "bbob-12": Row(_bbob(12, two), 24_000, (2, -8), _USUAL),
        "bbob-18": Row(_bbob(18, (21,)), 36_000, (2, -8), _USUAL),
        "bbob-short": Row(_bbob(8, two), 900, (2, -8), _USUAL),
    }

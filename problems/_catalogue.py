"""Each function's names, ranges and known minimum."""

import difflib
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from problems import _formulas as f
from problems._arithmetic import Point, Value
from problems._tracing import MOST_TRACED

Range = tuple[float, float]


class Entry(NamedTuple):
    """A function and its facts. If it is `scalable`, they are those of a single coordinate."""

    formula: Callable[[Point, Point], Value]
    angle: Callable[[Value, Value], Value] | None
    bounds: tuple[Range, ...]
    start_range: tuple[Range, ...]
    minimizer: tuple[float, ...]
    minimum: float = 0.0
    fewest_dimensions: int = 1
    lower_outside: bool = False  # takes values below `minimum` outside its box
    most_traced: int = MOST_TRACED  # higher for a formula that loops over the coordinates itself

    @property
    def name(self) -> str:
        return self.formula.__name__

    @property
    def scalable(self) -> bool:
        return len(self.minimizer) == 1


def _cube(
    edge: float, start_below: float | None = None, dimensions: int = 1
) -> tuple[tuple[Range, ...], tuple[Range, ...]]:
    """The box ±edge, and a start range that reaches from its lowest corner to `start_below`."""
    top = edge if start_below is None else start_below
    return ((-edge, edge),) * dimensions, ((-edge, top),) * dimensions


_BRANIN_BOX = ((-5, 10), (0, 15)), ((-5, -1.67), (0, 5))
_SHEKEL_BOX = ((0, 10),) * 10, ((0, 10),) * 10

# Minimisers are roots of the gradient, found from the published, rounded ones.
_FOXHOLE = (-31.9783348357, -31.9783348373)
_KOWALIK_FIT = (0.192833453, 0.1908362388, 0.1231172963, 0.13576599)
_CAMEL_HUMP = (0.0898420131, -0.712656403)
_TABLE_LEG = (8.0550234757, 9.6645900192)
_SHEKEL_WELL = (
    *(8.0249677619, 9.1519291565, 5.1139905244, 7.6209593461, 4.5640199954),
    *(4.7110045894, 2.9960301767, 6.1259929223, 0.7340572491, 4.9819993137),
)

# Table 1 of Rabanal, Rodríguez and Rubio (2014), which has no f7.
_NUMBERED = {
    "f1": Entry(f.sphere, None, *_cube(100, -33.3), (0,)),
    "f2": Entry(f.schwefel_2_22, None, *_cube(10, -3.3), (0,)),
    "f3": Entry(f.schwefel_1_2, None, *_cube(100, -33.3), (0,), most_traced=500),
    "f4": Entry(f.schwefel_2_21, None, *_cube(100, -33.3), (0,)),
    "f5": Entry(f.rosenbrock, None, *_cube(30, -10), (1,), fewest_dimensions=2),
    "f6": Entry(f.step, None, *_cube(100, -33.3), (0,)),
    "f8": Entry(
        f.schwefel_2_26,
        f.root_angle,
        *_cube(500),
        (420.96874636,),
        -418.9828872724337,
        lower_outside=True,
    ),
    "f9": Entry(f.rastrigin, f.pi_angle, *_cube(5.12, -1.7), (0,)),
    "f10": Entry(f.ackley, f.pi_angle, *_cube(32, -10.7), (0,)),
    "f11": Entry(f.griewank, f.griewank_angle, *_cube(600, -200), (0,)),
    "f12": Entry(f.penalized_1, f.penalized_1_angle, *_cube(50, -16.7), (-1,), fewest_dimensions=2),
    "f13": Entry(f.penalized_2, f.pi_angle, *_cube(50, -16.7), (1,), fewest_dimensions=2),
    "f14": Entry(f.foxholes, None, *_cube(65.536, -21.84, 2), _FOXHOLE, 0.9980038377944502),
    "f15": Entry(f.kowalik, None, *_cube(5, -1.67, 4), _KOWALIK_FIT, 3.0748598780560644e-4),
    "f16": Entry(f.six_hump_camel, None, *_cube(5, -1.67, 2), _CAMEL_HUMP, -1.0316284534898774),
    "f17": Entry(f.branin, f.half_angle, *_BRANIN_BOX, (math.pi, 2.275), 1.25 / math.pi),
}
_UNNUMBERED = (
    Entry(f.shekel, None, *_SHEKEL_BOX, _SHEKEL_WELL, -10.207876840270577),
    Entry(f.easom, f.half_angle, *_cube(100, dimensions=2), (math.pi, math.pi), -1.0),
    Entry(f.himmelblau, None, *_cube(5, dimensions=2), (3, 2)),
    Entry(
        f.holder_table,
        f.holder_table_angle,
        *_cube(10, dimensions=2),
        _TABLE_LEG,
        -19.208502567886736,
        lower_outside=True,
    ),
)

ENTRIES = _NUMBERED | {entry.name: entry for entry in (*_NUMBERED.values(), *_UNNUMBERED)}


def _plain(name: str) -> str:
    return re.sub(r"[-_.\s]", "", name.casefold()).replace("ö", "o").replace("ised", "ized")


def find(name: str, names: Sequence[str]) -> str:
    """Which of the names is meant, whatever its letter case and separators."""
    if not isinstance(name, str):
        raise TypeError(f"a problem's name is text, such as 'f8' or 'sphere', not {name!r}")
    known = {_plain(key): key for key in names}
    wanted = _plain(name)
    if wanted in known:
        return known[wanted]
    close = difflib.get_close_matches(wanted, known, cutoff=0.7)
    hint = f"did you mean {' or '.join(repr(known[key]) for key in close)}? " if close else ""
    raise ValueError(f"there is no problem {name!r}; {hint}the names are {', '.join(names)}")

"""Whether a spreadsheet's cell shows a number, rounded, or another number."""

import enum
import math
import re
from decimal import Decimal

from fpso._store.log_variables import LoggedVariable

_FINE = 0.01  # of the variable's range
_SINGLE_PRECISION = 2e-7


class Likeness(enum.Enum):
    """A `DOUBTFUL` number may be the other one, rounded coarsely or cut short."""

    SAME = enum.auto()
    DOUBTFUL = enum.auto()
    CHANGED = enum.auto()


def likeness(text: str, shown: float, asked: float, variable: LoggedVariable) -> Likeness:
    """How the number `shown`, written as `text`, compares with the one that was `asked`.

    >>> heat = LoggedVariable("heat", "real", 20, 80)
    >>> [likeness(t, float(t), 63.27, heat).name for t in ("63.3", "63", "63.2", "63.30", "65")]
    ['SAME', 'SAME', 'DOUBTFUL', 'DOUBTFUL', 'CHANGED']
    """
    if not math.isfinite(shown):
        return Likeness.CHANGED
    gap, place = abs(shown - asked), _last_place(text, shown)
    slack = _SINGLE_PRECISION * abs(asked) if isinstance(asked, float) else 0.0
    if not _is_fine(shown, asked, variable):
        return Likeness.DOUBTFUL if gap <= place / 2 + slack else Likeness.CHANGED
    if gap <= place / 2 + slack:
        return Likeness.SAME
    is_cut = abs(shown) < abs(asked) and gap < place
    without_zeros = 10.0 ** int(Decimal(repr(shown)).normalize().as_tuple().exponent)
    return Likeness.DOUBTFUL if is_cut or gap <= without_zeros / 2 else Likeness.CHANGED


def _last_place(text: str, number: float) -> float:
    """What the last digit that is written counts for."""
    digits = re.sub(r"\D", "", re.split("[eEdD]", text)[0])
    if not number:
        return 10.0 ** (1 - len(digits))
    return 10.0 ** (Decimal(repr(number)).adjusted() + 1 - len(digits.lstrip("0")))


def _is_fine(shown: float, asked: float, variable: LoggedVariable) -> bool:
    if variable.log:
        span = math.log(variable.high / variable.low)
        return shown > 0 and abs(math.log(shown / asked)) <= _FINE * span
    return abs(shown - asked) <= _FINE * (variable.high - variable.low)

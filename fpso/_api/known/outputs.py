"""Earlier results of a program with named outputs, judged by its present goal and limits."""

import math

from fpso._api.known.entries import KnownEntry, number_in
from fpso._api.known.points import Misfit
from fpso._evaluate.limits import terms_of
from fpso._evaluate.outputs import Outputs


def judged(entry: KnownEntry, outputs: Outputs) -> KnownEntry:
    """The entry with its value and limits worked out from its extras, which hold its outputs.

    The goal and the limits may have changed since, and a user's table has no column for a limit.
    """
    numbers = {
        name: float(value) if isinstance(value, int | float) else math.nan
        for name, value in entry.extras.items()
    }
    is_logged = entry.run is not None and bool(numbers)
    limited = [name for each in outputs.limits for name in each.outputs]
    needed = [*outputs.goal_names] * is_logged + limited
    lacking = [name for name in needed if name not in numbers]
    if lacking and not is_logged and any(entry.own):
        return entry
    if lacking:
        raise Misfit("lack the goal or a limited output", f"it has no {lacking[0]}")
    if not is_logged:  # in a user's table, text in place of a number is a slip
        numbers |= {name: number_in(entry.place, name, entry.extras[name]) for name in limited}
    value = outputs.value_in(numbers) if numbers.keys() >= {*outputs.goal_names} else entry.value
    return entry._replace(value=value, own=terms_of(outputs.limits, numbers), violation=None)

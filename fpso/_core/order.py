"""Which of two points is better: the one with less violation, and then the lower value."""

import math
from typing import Any

import numpy as np

from fpso._core.elementwise import Array, Indices, elementwise


@elementwise
def beats(value: Any, violation: Any, best_value: Any, best_violation: Any) -> Any:
    """Whether a point should replace a best. Having no best is (inf, inf).

    NaN never does. A value of inf does only while its violation can lead towards feasibility.
    """
    informative = (value < math.inf) | ((value == value) & (violation > 0))
    ahead = (violation < best_violation) | ((violation == best_violation) & (value < best_value))
    return ahead & informative & (violation < math.inf)


def ranking(value: Array, violation: Array) -> Indices:
    """The indices of points from best to worst. Ties keep their order, and NaN comes last."""
    if not np.count_nonzero(violation):
        return value.argsort(kind="stable")
    useful = beats(value, violation, math.inf, math.inf)
    return np.lexsort((value, np.where(useful, violation, math.inf)))


def leader(best_value: Array, best_violation: Array) -> int:
    """The index of the first of the best personal bests. These never hold NaN."""
    first = int(best_value.argmin())
    return first if best_violation[first] == 0 else int(ranking(best_value, best_violation)[0])


@elementwise
def reaches(value: Any, violation: Any, target: Any) -> Any:
    """Whether a point is feasible and at least as good as a target. A target of NaN is none."""
    return (violation == 0) & (value <= target)

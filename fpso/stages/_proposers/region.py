"""A trust region: its centre, radius and metric, and how evaluations and fits change them.

A point is a row of scored points with its constraints' terms at the end. A step of the region's
own, times its `shape`, is a step in shares of the box's width.
"""

import math
from typing import NamedTuple

import numpy as np

from fpso._core.box import Box
from fpso._core.elementwise import Array
from fpso._core.matrices import (
    dot,
    identity,
    inverse_root,
    norm,
    product,
    refined_inverse,
    scaled,
    transposed,
    with_diagonal,
)
from fpso._core.powers import exp, log
from fpso._core.tables import all_finite, columns_between
from fpso.stages._linear_algebra import shares_from
from fpso.stages._scored import POSITION, VALUE, VIOLATION, standing_in

# In a particle's notes: whether it went to a lowest point, how far, and what gain was expected.
IS_STEP, LENGTH, GAIN, NOTES = range(4)

FIRST_RADIUS, _LARGEST_RADIUS = 0.28, 0.4  # of the box's diagonal
_SHRINK, _MOST_SHRINK = 0.66, 2.0  # the logarithm: for as many evaluations as variables; at once
_AS_EXPECTED = 0.33  # of the expected gain
_AFTER_GOOD_STEP, _AFTER_POOR_STEP, _AFTER_SAMPLE = 1.5, 1.35, 1.55  # times the successful length
_AFTER_JUMP, _ELSEWHERE = 0.5, 1e3  # times the jump's length; and radii
_REPAIRS = 1.9  # samples after a step that fails
_FIRST_MARGIN, _LEAST_MARGIN, _MOST_MARGIN, _WIDEN, _NARROW = 0.01, 1e-9, 0.3, 2.5, 0.6
_SQUEEZE, _MOST_SQUEEZE, _THINNEST = 0.26, 0.8, 1e22
_SLOPE = 0.011  # the slope's weight against squeezing: a steep model says little of curvature


class Region(NamedTuple):
    centre: Array  # a table of one point, or of none
    shape: Array
    inverse: Array
    hessian: Array
    multipliers: Array  # of the objective, which is 1, and of each constraint
    radius: float
    waiting: int  # points to hear of before the first fit
    news: int  # its own points since the last fit
    reach: float  # the radius that the latest success asks for
    repairs: float
    margin: float  # by which steps keep off the constraints, for each unit of length


def new_region(d: int, terms: int, radius: float, waiting: int) -> Region:
    round_, multipliers = identity(d), np.zeros(1 + terms)
    multipliers[0] = 1.0
    flat, radius = np.zeros((d, d)), radius * math.sqrt(d)
    return Region(
        flat[:0], round_, round_, flat, multipliers, radius, waiting, 0, 0.0, 0.0, _FIRST_MARGIN
    )


def position_of(points: Array, box: Box) -> Array:
    return columns_between(points, POSITION, POSITION + box.dimensions)


def steps_to(points: Array, region: Region, box: Box) -> Array:
    centre = position_of(region.centre, box)[0]
    return product(shares_from(centre, position_of(points, box), box), region.inverse)


def after_own(region: Region, points: Array, noted: Array) -> Region:
    """The region after its own points have been evaluated. It moves to any that is better."""
    centre, reach, repairs, margin = region.centre, region.reach, region.repairs, region.margin
    is_constrained = len(region.multipliers) > 1
    for i in range(len(points)):
        is_step = noted[i, IS_STEP] > 0
        if is_step and is_constrained:
            margin *= _WIDEN if points[i, VIOLATION] > 0 else _NARROW
            margin = min(max(margin, _LEAST_MARGIN), _MOST_MARGIN)
        if standing_in(points, i) < standing_in(centre, 0) and all_finite(points[i : i + 1]):
            is_good = centre[0, VALUE] - points[i, VALUE] > _AS_EXPECTED * noted[i, GAIN]
            after_step = _AFTER_GOOD_STEP if is_good or is_constrained else _AFTER_POOR_STEP
            centre = points[i : i + 1]
            reach = noted[i, LENGTH] * (after_step if is_step else _AFTER_SAMPLE)
        elif is_step:
            repairs += _REPAIRS
    news = region.news + len(points)
    return region._replace(centre=centre, reach=reach, repairs=repairs, margin=margin, news=news)


def moved_to(region: Region, point: Array, box: Box) -> Region:
    """The region about another search's point. If that is far away, it forgets its metric."""
    d, length = box._free_count, norm(steps_to(point, region, box))
    if length > _ELSEWHERE * region.radius:
        region = region._replace(
            shape=identity(d), inverse=identity(d), hessian=np.zeros((d, d)), radius=0.0
        )
        length = norm(steps_to(point, region, box))
    wanted = min(_AFTER_JUMP * length, FIRST_RADIUS * math.sqrt(d))
    return region._replace(centre=point, radius=max(region.radius, wanted))


def next_radius(region: Region, in_flight: int) -> float:
    """It shrinks with each of its own evaluations, and a success sets it by that step's length."""
    d, most = len(region.shape), _MOST_SHRINK * min(1.0, region.news / max(1, in_flight))
    shrunk = region.radius * exp(-min(most, _SHRINK * region.news / d))
    return float(min(max(shrunk, region.reach), _LARGEST_RADIUS * math.sqrt(d)))


def squeezed(region: Region, hessian: Array, steepness: float) -> Region:
    """The region, narrower where the model curves most, and with the same volume."""
    d, total = len(hessian), dot(hessian, hessian) + _SLOPE * steepness * steepness + 1e-300
    share = min(_MOST_SQUEEZE, _SQUEEZE * region.news) / total
    squeeze = with_diagonal(scaled(product(hessian, hessian), -share), 1.0, 1.0)
    root, volume = inverse_root(squeeze), 0.0
    if not len(root):
        return region
    for i in range(d):
        volume += log(root[i, i])
    growth = exp(2 * volume / d)
    squeeze, undo = scaled(squeeze, growth), scaled(product(transposed(root), root), 1.0 / growth)
    shape = product(squeeze, region.shape)
    inverse = refined_inverse(shape, product(region.inverse, undo))
    if not dot(shape, shape) * dot(inverse, inverse) < _THINNEST:
        return region
    hessian = product(squeeze, product(region.hessian, squeeze))
    return region._replace(shape=shape, inverse=inverse, hessian=hessian)

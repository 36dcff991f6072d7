"""A quadratic model of the objective and of each constraint, about a centre that it passes through.

It is a Gaussian process whose kernel holds the linear and quadratic terms, so it can be fitted to
any number of points. What they leave open stays near the last model's curvature, or near one that
is round or lies along the axes. Far points count for less, as if their values were noisy.
"""

from typing import NamedTuple

import numpy as np

from fpso._core.elementwise import Array, Cell, each
from fpso._core.matrices import (
    added,
    applied,
    as_column,
    as_row,
    dot,
    inverse_root,
    product,
    row_dots,
    scaled,
    transposed,
    with_diagonal,
)
from fpso._core.tables import side_by_side, stacked

# Variances beside that of a cross term. The deviations of the last two are given.
_LINEAR, _CONSTRAINED_LINEAR, _ALONG_AXES, _ROUND = 13.0, 1e3, 5.0, 0.95
_KEPT, _RESCALED = 0.52, 0.15  # of the last Hessian; and the variance of that share
# Variances of a point's noise: by its distance, its value and its kernel, and in any case.
_REMAINDER, _BY_VALUE, _ROUNDING, _NUGGET = 0.023, 2e-4, 1e-12, 1e-10


class Prior(NamedTuple):
    """`axes` has each variable's direction as a column, and `hessian` is the last model's."""

    axes: Array
    hessian: Array
    deviation: float  # of the share of that Hessian
    linear: float  # the variance of a slope


class Model(NamedTuple):
    """`slopes` and `weights` have a row for the objective, and then one for each constraint.

    `root` has no rows if the fit failed.
    """

    prior: Prior
    sites: Array  # the points, as columns
    features: Array
    root: Array
    weights: Array
    slopes: Array
    hessian: Array


def bends(steps: Array, hessian: Array) -> Array:
    """What the Hessian adds along each step."""
    return row_dots(product(steps, hessian), steps) / 2


def _features(steps: Array, prior: Prior) -> Array:
    along = product(steps, prior.axes)
    round_, last = _ROUND * row_dots(steps, steps), prior.deviation * bends(steps, prior.hessian)
    squares = scaled(scaled(along, along), _ALONG_AXES)
    return side_by_side(squares, side_by_side(as_column(round_), as_column(last)))


def _kernel(inner: Cell, of_features: Cell, linear: Cell) -> Cell:
    return inner * (linear + inner) + of_features


def fitted(steps: Array, rises: Array, axes: Array, last_hessian: Array, near: int) -> Model:
    """The model of the rises at these steps from the centre, of which the first few are `near`.

    Each row of `rises` is one function. The first is about 1 in size, and so is a near step.
    """
    expected, d = bends(steps, last_hessian), len(axes)
    variance = _RESCALED / (dot(expected[:near], expected[:near]) / near + _RESCALED)
    linear = _CONSTRAINED_LINEAR if len(rises) > 1 else _LINEAR
    prior = Prior(axes, last_hessian, np.sqrt(variance), linear)
    sites, features = transposed(steps), _features(steps, prior)
    columns, squares = transposed(features), row_dots(steps, steps)
    kernel = each(_kernel, product(steps, sites), product(features, columns), linear)
    for i in range(len(steps)):
        noise = (
            _REMAINDER * squares[i] * squares[i] * squares[i]
            + _BY_VALUE * rises[0, i] * rises[0, i]
        )
        kernel[i, i] += _ROUNDING * kernel[i, i] + noise + _NUGGET
    root = inverse_root(kernel)
    if not len(root):
        return Model(prior, sites, columns, root, root, root, root)
    across = transposed(root)
    surprises = stacked(as_row(added(rises[0], expected, -_KEPT)), rises[1:])
    weights = product(product(surprises, across), root)
    terms = applied(weights[0], features)
    hessian = product(scaled(sites, scaled(weights[0], 2.0)), steps)
    diagonal = product(scaled(axes, scaled(terms[:d], 2 * _ALONG_AXES)), transposed(axes))
    hessian = with_diagonal(added(hessian, diagonal, 1.0), 1.0, 2 * _ROUND * terms[d])
    hessian = added(hessian, last_hessian, _KEPT + prior.deviation * terms[d + 1])
    slopes = scaled(product(weights, steps), linear)
    return Model(prior, sites, columns, across, weights, slopes, hessian)


def _covariances(model: Model, steps: Array, features: Array, linear: float) -> Array:
    inner = product(steps, model.sites)
    covariances: Array = each(_kernel, inner, product(features, model.features), linear)
    return covariances


def curvatures(model: Model, step: Array) -> Array:
    """What the model of each function adds at a step, beyond its slope."""
    covariances = _covariances(model, as_row(step), _features(as_row(step), model.prior), 0.0)
    return applied(covariances[0], transposed(model.weights))


def _deviation(square: Cell, of_features: Cell, linear: Cell, explained: Cell) -> Cell:
    return np.sqrt(np.abs(_kernel(square, of_features, linear) - explained))


def deviations(model: Model, steps: Array) -> Array:
    """How unsure the model is at each step."""
    features, linear = _features(steps, model.prior), model.prior.linear
    known = product(_covariances(model, steps, features, linear), model.root)
    unsure: Array = each(
        _deviation,
        row_dots(steps, steps),
        row_dots(features, features),
        linear,
        row_dots(known, known),
    )
    return unsure

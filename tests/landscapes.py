"""Shifted batch functions, and runs on them."""

import numpy as np

import fpso


def optimum(d):
    return 6 * fpso.uniform(fpso.key(d), d) - 3


def sphere(points):
    return np.square(points - optimum(points.shape[1])).sum(axis=1)


def cone(points):
    return np.abs(points - optimum(points.shape[1])).sum(axis=1)


def rastrigin(points):
    z = points - optimum(points.shape[1])
    return (z * z + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1)


def valley(points):
    """A rotated ellipsoid of condition 1e6."""
    d = points.shape[1]
    turn = np.linalg.qr(fpso.normal(fpso.key(1), (d, d)))[0] * np.logspace(0, 3, d)
    return np.square((points - optimum(d)) @ turn).sum(axis=1)


def run(fun, d, **options):
    return fpso.minimize(fun, **{"bounds": [(-5, 5)] * d, "batch": True, "seed": 1} | options)


def reaches(fun, d, evaluations, target=1e-8, **options):
    stop = fpso.stop.target(target)
    return run(fun, d, evaluations=evaluations, stop=stop, **options).fun <= target

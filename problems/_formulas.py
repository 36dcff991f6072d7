"""The benchmark functions, each written once for NumPy, for tracing and for compiled code.

A function takes the coordinates `x` and the sines `s`, where `s[j] = sin(angle(x[j], j + 1))`.
Sines cost the most, and taking them apart lets one flat loop find them for many points at once.
Cosines come from cos 2a = 1 - 2 sin² a. Functions with no angle ignore `s`.
"""

import math

import numpy as np

from problems._arithmetic import Point, Value, exp, fold, shared, sum_over
from problems._tables import FOXHOLES, KOWALIK, SHEKEL


@shared
def _square(x: Value) -> Value:
    return x * x


@shared
def _cosine(half_sine: Value) -> Value:
    return 1.0 - 2.0 * _square(half_sine)


@shared
def pi_angle(x: Value, number: Value) -> Value:
    """pi x, less whole half-turns: the squared sine is the same, and exactly 0 at integers."""
    return math.pi * (x - np.rint(x))


@shared
def half_angle(x: Value, number: Value) -> Value:
    return 0.5 * x


@shared
def sphere(x: Point, s: Point) -> Value:
    return fold(np.add, _square, x)


@shared
def schwefel_2_22(x: Point, s: Point) -> Value:
    return fold(np.add, np.abs, x) + fold(np.multiply, np.abs, x)


@shared
def schwefel_1_2(x: Point, s: Point) -> Value:
    partial = total = 0.0
    for j in range(len(x)):
        partial = partial + x[j]
        total = total + _square(partial)
    return total


@shared
def schwefel_2_21(x: Point, s: Point) -> Value:
    return fold(np.maximum, np.abs, x)


@shared
def _valley(x: Value, following: Value) -> Value:
    return 100.0 * _square(following - x * x) + _square(x - 1.0)


@shared
def rosenbrock(x: Point, s: Point) -> Value:
    return fold(np.add, _valley, x[:-1], x[1:])


@shared
def _stair(x: Value) -> Value:
    return _square(np.floor(x + 0.5))


@shared
def step(x: Point, s: Point) -> Value:
    return fold(np.add, _stair, x)


@shared
def root_angle(x: Value, number: Value) -> Value:
    return np.sqrt(np.abs(x))


@shared
def schwefel_2_26(x: Point, s: Point) -> Value:
    return -fold(np.add, np.multiply, x, s)


@shared
def _ripple(x: Value, s: Value) -> Value:
    return x * x + 20.0 * (s * s)


@shared
def rastrigin(x: Point, s: Point) -> Value:
    return fold(np.add, _ripple, x, s)


@shared
def ackley(x: Point, s: Point) -> Value:
    radius = np.sqrt(fold(np.add, _square, x) / len(x))
    ripple = fold(np.add, _square, s) / len(x)
    return 20.0 * (1.0 - exp(-0.2 * radius)) + math.e * (1.0 - exp(-2.0 * ripple))


@shared
def griewank_angle(x: Value, number: Value) -> Value:
    return 0.5 * x / np.sqrt(number)


@shared
def griewank(x: Point, s: Point) -> Value:
    return fold(np.add, _square, x) / 4000.0 + (1.0 - fold(np.multiply, _cosine, s))


@shared
def _wall(x: Value, edge: float) -> Value:
    return 100.0 * _square(_square(np.maximum(np.abs(x) - edge, 0.0)))


@shared
def _wall_1(x: Value) -> Value:
    return _wall(x, 10.0)


@shared
def _offset(x: Value) -> Value:
    """y - 1, in the usual notation for the first penalised function."""
    return 0.25 * (x + 1.0)


@shared
def _link_1(x: Value, following_sine: Value) -> Value:
    return _square(_offset(x)) * (1.0 + 10.0 * _square(following_sine))


@shared
def penalized_1_angle(x: Value, number: Value) -> Value:
    return pi_angle(_offset(x), number)


# These angles lie within ±pi / 2 already.
REDUCED_ANGLES = pi_angle, penalized_1_angle


@shared
def penalized_1(x: Point, s: Point) -> Value:
    chain = 10.0 * _square(s[0]) + fold(np.add, _link_1, x[:-1], s[1:]) + _square(_offset(x[-1]))
    return math.pi / len(x) * chain + fold(np.add, _wall_1, x)


@shared
def _wall_2(x: Value) -> Value:
    return _wall(x, 5.0)


@shared
def _triple(s: Value) -> Value:
    """sin² 3a, from sin a."""
    return _square(s * (3.0 - 4.0 * _square(s)))


@shared
def _link_2(x: Value, following_sine: Value) -> Value:
    return _square(x - 1.0) * (1.0 + _triple(following_sine))


@shared
def penalized_2(x: Point, s: Point) -> Value:
    last = _square(x[-1] - 1.0) * (2.0 - _square(_cosine(s[-1])))  # 1 + sin² 2a
    chain = _triple(s[0]) + fold(np.add, _link_2, x[:-1], s[1:]) + last
    return 0.1 * chain + fold(np.add, _wall_2, x)


@shared
def _sixth_power(x: Value) -> Value:
    return _square(x * x * x)


@shared
def _hole(x: Point, hole: Point) -> Value:
    return 1.0 / (hole[2] + _sixth_power(x[0] - hole[0]) + _sixth_power(x[1] - hole[1]))


@shared
def foxholes(x: Point, s: Point) -> Value:
    return 1.0 / (0.002 + sum_over(FOXHOLES, _hole, x))


@shared
def _misfit(x: Point, row: Point) -> Value:
    a, b = row[0], row[1]
    return _square(a - x[0] * (b * b + b * x[1]) / (b * b + b * x[2] + x[3]))


@shared
def kowalik(x: Point, s: Point) -> Value:
    return sum_over(KOWALIK, _misfit, x)


@shared
def six_hump_camel(x: Point, s: Point) -> Value:
    a, b = _square(x[0]), _square(x[1])
    return (4.0 - 2.1 * a + a * a / 3.0) * a + x[0] * x[1] + 4.0 * (b - 1.0) * b


@shared
def branin(x: Point, s: Point) -> Value:
    u = x[0] / math.pi
    valley = _square(x[1] - 1.275 * u * u + 5.0 * u - 6.0)
    return valley + (10.0 - 1.25 / math.pi) * _cosine(s[0]) + 10.0


@shared
def _well(x: Point, well: Point) -> Value:
    distance = well[10]
    for j in range(10):
        distance = distance + _square(x[j] - well[j])
    return 1.0 / distance


@shared
def shekel(x: Point, s: Point) -> Value:
    return -sum_over(SHEKEL, _well, x)


@shared
def easom(x: Point, s: Point) -> Value:
    distance = _square(x[0] - math.pi) + _square(x[1] - math.pi)
    return -_cosine(s[0]) * _cosine(s[1]) * exp(-distance)


@shared
def himmelblau(x: Point, s: Point) -> Value:
    return _square(x[0] * x[0] + x[1] - 11.0) + _square(x[0] + x[1] * x[1] - 7.0)


@shared
def holder_table_angle(x: Value, number: Value) -> Value:
    """The first coordinate as it is, for its sine; the second halved, for its cosine."""
    return x / number


@shared
def holder_table(x: Point, s: Point) -> Value:
    radius = np.sqrt(_square(x[0]) + _square(x[1]))
    return -np.abs(s[0] * _cosine(s[1]) * exp(np.abs(1.0 - radius / math.pi)))

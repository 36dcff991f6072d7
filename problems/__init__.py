"""Benchmark functions with their bounds, start ranges and known minima.

>>> import problems
>>> himmelblau = problems.get("himmelblau")
>>> himmelblau([[3, 2], [0, 0]])
array([  0., 170.])
"""

from problems._fronts import ParetoProblem
from problems._problem import Problem, get, names, transform

__all__ = ["ParetoProblem", "Problem", "get", "names", "transform"]

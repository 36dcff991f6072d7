"""Benchmark functions with their bounds, start ranges and known minima.

`get` gives a problem by its name, and `names` lists them. `transform` shifts and rotates one. A
problem can be passed to `fpso.minimize` as it is, or called by any other optimiser.

>>> import problems
>>> himmelblau = problems.get("himmelblau")
>>> himmelblau([[3, 2], [0, 0]])
array([  0., 170.])
"""

from problems._fronts import ParetoProblem
from problems._problem import Problem, get, names, transform

__all__ = ["ParetoProblem", "Problem", "get", "names", "transform"]

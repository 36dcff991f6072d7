"""Studies, which compare methods by running each on several problems with several seeds.

`run` makes a study, and `load` reads a stored one. `compare_by_problem` tests the methods on each
problem, `compare` tests them over all problems together, and `fpso.plots.study` draws them.
"""

from fpso.studies._by_problem import ProblemComparison, compare_by_problem
from fpso.studies._runner import run
from fpso.studies._statistics import Comparison, compare
from fpso.studies._store import load
from fpso.studies._study import Run, Study, Summary

__all__ = [
    "Comparison",
    "ProblemComparison",
    "Run",
    "Study",
    "Summary",
    "compare",
    "compare_by_problem",
    "load",
    "run",
]

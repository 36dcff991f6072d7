"""Comparing methods over many problems: `run` a study, `load` a stored one, `compare` it."""

from fpso.studies._runner import run
from fpso.studies._statistics import Comparison, compare
from fpso.studies._store import load
from fpso.studies._study import Run, Study, Summary

__all__ = ["Comparison", "Run", "Study", "Summary", "compare", "load", "run"]

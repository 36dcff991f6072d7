"""Comparing methods over many problems."""

from fpso.studies._statistics import Comparison, compare

__all__ = ["Comparison", "compare"]

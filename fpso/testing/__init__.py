"""Property tests for your own strategies. They need Hypothesis, from the extra "testing"."""

from fpso.testing._check import check

__all__ = ["check"]

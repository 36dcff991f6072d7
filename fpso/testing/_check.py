"""`check`: its arguments, and the order in which it tries things."""

import contextlib
import importlib.util
import warnings
from collections.abc import Sequence

from numpy.typing import ArrayLike

from executors.backend import ExecutorLike, using
from fpso.stages import Migration, Strategy


def check(
    strategy: str | Strategy | Sequence[str | Strategy],
    executor: ExecutorLike = "sequential",
    *,
    bounds: ArrayLike | None = None,
    particles: int | None = None,
    iterations: int = 150,
    migration: Migration | None = None,
    islands: int | None = None,
    compiled: bool = True,
    examples: int = 8,
    seed: int = 0,
) -> None:
    """Test that a strategy's result depends only on what the determinism table allows.

    If it does not, the `AssertionError` names the row and shows a small example. An exception of a
    stage's own passes through as it is, with a note of the run that raised it.

    >>> check("classic", compiled=False, iterations=5, examples=2)

    Arguments:
        strategy: a `Strategy`, a name, or a list with one for each island. One with an archive is
            tried on two objectives.
        executor: what is compared with the sequential executor. A name is started once.
        bounds: (low, high) pairs, for a strategy that needs them. By default 1 to 4 are drawn.
        particles: the size of the swarm and of each island. By default 4 to 12 are drawn.
        iterations: the length of the longest runs. Raise it for a stage that acts later.
        migration, islands: a migration to test too, and the number of islands that it needs.
        compiled: False leaves out the compiled loop, whose first compilation can take a minute.
        examples: how many short runs are drawn for each property.
        seed: another seed draws other examples.
    """
    if importlib.util.find_spec("hypothesis") is None:
        raise ImportError(
            'fpso.testing.check needs Hypothesis; install fpso with its "testing" extra, '
            "or run: pip install hypothesis"
        )
    from fpso.testing import _properties, _search, _subject

    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))  # tiny runs earn many
        pool = stack.enter_context(using(executor))
        subject = _subject.subject_of(
            strategy, pool, bounds, particles, iterations, migration, islands
        )
        failure = _search.first_failure(subject, _properties.chosen(compiled), examples, seed)
    if failure is not None:
        raise failure

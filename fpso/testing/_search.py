"""Looking for an example that breaks a property, and shrinking it, with Hypothesis."""

import contextlib
import tempfile
import textwrap
from collections.abc import Iterable, Iterator

import hypothesis
from hypothesis import configuration
from hypothesis import strategies as st

from fpso.testing import _draws
from fpso.testing._calls import is_refused_write
from fpso.testing._example import Case, script
from fpso.testing._properties import UNTOUCHED_ARGUMENTS, Property
from fpso.testing._state import undone
from fpso.testing._subject import Subject

_MOST_SHRINKS = 60  # runs of an example, after the first that fails
_RETRIES = 20  # examples in which to find a known failure again, in order to shrink it


class _Found(Exception):
    """Tells Hypothesis that an example has failed."""


def first_failure(
    subject: Subject, properties: Iterable[Property], examples: int, seed: int
) -> Exception | None:
    """The `AssertionError` of the first property that breaks, or a stage's own exception."""
    with _no_storage():
        for held in properties:
            if (failure := _failure(subject, held, examples, seed)) is not None:
                return failure
    return None


def _failure(subject: Subject, held: Property, examples: int, seed: int) -> Exception | None:
    def search(kind: _draws.Kind, longest: int, count: int, *objective: str) -> Exception | None:
        return _shrunk(subject, held, _draws.cases(subject, kind, longest, *objective), count, seed)

    # Hypothesis seldom shrinks one schedule to another, so a failure is sought again with none.
    plainer = [_draws.synchronous] if held.kind in (_draws.stepped, _draws.repeatable) else []
    short = min(subject.iterations, _draws.SHORT)
    if (found := search(held.kind, short, examples)) is not None:
        return _first_like(found, (search(kind, short, _RETRIES) for kind in plainer))
    if held.late and subject.iterations > short:
        for case in _draws.long_cases(subject, held.kind is _draws.islands, seed):
            if (found := _tried(subject, held, case)) is not None:
                like = subject.iterations, _RETRIES, case.objective
                return _first_like(found, (search(kind, *like) for kind in [*plainer, held.kind]))
    return None


def _first_like(found: Exception, smaller: Iterable[Exception | None]) -> Exception:
    return next((other for other in smaller if other and type(other) is type(found)), found)


def _shrunk(
    subject: Subject, held: Property, cases: st.SearchStrategy[Case], examples: int, seed: int
) -> Exception | None:
    """The failure of the smallest case found.

    An impure stage may pass where it has just failed, and Hypothesis gives up on such a test. So
    each case runs once, and is remembered. Shrinking keeps to the kind of the first failure.
    """
    outcomes: dict[str, Exception | None] = {}
    failures: list[Exception] = []
    shrinks = iter(range(_MOST_SHRINKS))

    @hypothesis.seed(seed)
    @_settings(examples)
    @hypothesis.given(cases)
    def test(case: Case) -> None:
        if repr(case) not in outcomes:
            may_run = not failures or next(shrinks, None) is not None
            outcomes[repr(case)] = _tried(subject, held, case) if may_run else None
        failure = outcomes[repr(case)]
        if failure is not None and type(failure) is type([*failures, failure][0]):
            failures.append(failure)
            raise _Found

    with contextlib.suppress(_Found):
        test()
    return failures[-1] if failures else None  # Hypothesis runs the smallest last


def _settings(examples: int) -> hypothesis.settings:
    """Every setting that matters is given, so that none comes from the user's profile."""
    return hypothesis.settings(
        backend="hypothesis",
        database=None,
        deadline=None,
        derandomize=False,
        max_examples=examples,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        print_blob=False,
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )


@contextlib.contextmanager
def _no_storage() -> Iterator[None]:
    """Even with no database, Hypothesis caches what it reads from the user's source files."""
    before = vars(configuration).get("__hypothesis_home_directory")
    with tempfile.TemporaryDirectory() as folder:
        configuration.set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(before)


def _tried(subject: Subject, held: Property, case: Case) -> Exception | None:
    steps, _, claim = script(case, held.body).rpartition("\nassert ")
    given = {name: getattr(subject, name) for name in ("strategy", "executor", "migration")}
    names = {"__name__": "__main__", **given}
    try:
        with undone([subject.strategy, subject.migration] if held.isolated else []):
            exec(compile(steps, "<example>", "exec"), names)
            return None if eval(claim, names) else _broken(held, case)
    except Exception as error:
        if is_refused_write(error):
            return _broken(UNTOUCHED_ARGUMENTS, case, error)
        if held.broken_after in names:
            return _broken(held, case, error)
        if held.excused_after in names:
            return None
        error.add_note(
            "fpso.testing.check could not finish the example below. If the strategy needs a "
            "certain problem, give check its bounds=, particles= or islands=.\n"
            + _shown(held, case)
        )
        return error


def _broken(held: Property, case: Case, cause: Exception | None = None) -> AssertionError:
    rows = (row for row in ("islands", "asynchronous") if row in (case.schedule or ""))
    row = held.row or next(rows, "none, par_list, chunked")
    failure = AssertionError(
        f"the strategy is not deterministic: {held.claim}. {held.advice}\n"
        f'That is the row "{row}" of the determinism table in the manual.\n' + _shown(held, case)
    )
    failure.__cause__ = cause
    return failure


def _shown(held: Property, case: Case) -> str:
    source = script(case, held.body)
    used = [name for name in ("strategy", "executor", "migration") if f"{name}={name}" in source]
    heading = f"This example runs with check's {' and '.join(f'`{name}`' for name in used)}:"
    return f"{heading}\n\n{textwrap.indent(source, '    ')}\n"

"""Failed evaluations: the policy for them, and the count that is kept."""

import dataclasses
from collections import Counter
from typing import Any, NamedTuple

from executors._failure import Failure

_EXAMPLES_OF_A_KIND = 5


class Policy(NamedTuple):
    skip: bool
    retries: int
    timeout: float | None


class FailedEvaluation(NamedTuple):
    """One failed attempt. `point` is what the objective got: for a batch, all its rows."""

    kind: str
    id: int
    point: Any
    message: str
    traceback: str


class EvaluationError(RuntimeError):
    """An evaluation killed its worker, timed out, or raised what could not be raised again.

    `point` is where, and `result` is the run so far. The objective's own exceptions get the same
    two attributes.
    """

    point: Any
    result: Any


class GaveUp(Exception):
    """Inside the driver: an evaluation has no attempt left, and the run must end."""

    def __init__(self, example: FailedEvaluation, failure: Failure) -> None:
        super().__init__(example, failure)
        self.example, self.failure = example, failure

    def for_user(self, result: Any) -> Exception:
        example, original = self.example, self.failure.original()
        point = example.point.tolist() if hasattr(example.point, "tolist") else example.point
        shown = text if len(text := str(point)) < 2000 else f"{text[:2000]}..."
        where = f"evaluation {example.id} failed" + ("" if point is None else f" at x = {shown}")
        error = original if isinstance(original, Exception) else None
        if error is None:
            advice = 'To carry on past such points, pass retries= or on_error="skip"'
            details = f"{where}: {example.message}. {advice}\n{example.traceback}"
            error = EvaluationError(details.strip())
        else:
            error.add_note(f"fpso: {where}")
        for name, value in {"point": example.point, "result": result}.items():
            vars(error).setdefault(name, value)
        return error


@dataclasses.dataclass
class Tally:
    """Failed attempts by kind, and the first few of each."""

    counts: Counter[str] = dataclasses.field(default_factory=Counter)
    examples: list[FailedEvaluation] = dataclasses.field(default_factory=list)

    def count(self, kind: str, number: int = 1) -> None:
        if number:
            self.counts[kind] += number

    def add(self, example: FailedEvaluation) -> None:
        self.count(example.kind)
        self._keep(example)

    def merge(self, other: "Tally") -> None:
        self.counts.update(other.counts)
        for example in other.examples:
            self._keep(example)

    def _keep(self, example: FailedEvaluation) -> None:
        if sum(kept.kind == example.kind for kept in self.examples) < _EXAMPLES_OF_A_KIND:
            self.examples.append(example)


@dataclasses.dataclass
class Ledger:
    """What a task inherits from the workers that died under it.

    `known` has the finished evaluations, and `strikes` the failed attempts of each label: an
    evaluation's id, or `batch_label` of a batch's first. A `careful` task makes one call at a
    time, from Python, so that the next death has a culprit.
    """

    known: dict[int, tuple[float, float]] = dataclasses.field(default_factory=dict)
    strikes: Counter[int] = dataclasses.field(default_factory=Counter)
    careful: bool = False

    def __bool__(self) -> bool:
        return bool(self.known or self.strikes or self.careful)


def batch_label(first_id: int) -> int:
    """Negative, to differ from every id. It is its own inverse."""
    return -1 - first_id

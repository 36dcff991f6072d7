"""What a stage may ask of the step that calls it.

It travels with the swarm, so it reaches a stage through any wrapper, and needs no global variable.
"""

from contextlib import AbstractContextManager
from typing import Any, Protocol


class Scope(Protocol):
    """The stages of one strategy, while they make a step."""

    @property
    def one_thread(self) -> AbstractContextManager[None]:
        """Matrix work goes inside this, so that its bits do not depend on the BLAS's threads."""

    def call(self, stage: Any, arguments: tuple[Any, ...]) -> Any:
        """What the stage returns for these arguments."""

    def note_update(self, stage: Any) -> None:
        """Learn that the user's own code runs this stage's update."""

    def suffix(self, state: Any) -> str:
        """What tells this state's names in the memory from those of another use of its stage."""

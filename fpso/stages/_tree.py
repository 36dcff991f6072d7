"""A strategy together with all the stages that it runs."""

import dataclasses

from fpso.stages._strategy import Strategy


@dataclasses.dataclass(frozen=True)
class Tree:
    """It is settled once, before a run, and travels to the workers."""

    strategy: Strategy

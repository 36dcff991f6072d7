"""A run as the user asked for it, checked."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from executors import Schedule
from fpso._core.elementwise import Array
from fpso._driver.job import Job
from fpso._search.rules import Stop


@dataclasses.dataclass(frozen=True)
class Request:
    """`identity` is the settings that decide the result, as text, and `settings` goes in the log.

    `reserve` is the evaluations kept for the polish, or None for no polish. `notes` is the detail
    of the log: 0 for none, 1 for summaries, 2 for particles too.
    """

    job: Job
    seed_given: bool
    particles_given: bool
    x0: Array | None
    stop: Stop
    reserve: int | None
    executor: Any
    schedule: Schedule | None
    callback: Callable[[Any], Any] | None
    progress: bool | str
    checkpoint: Path | None
    trust_checkpoint: bool
    record: Path | None
    notes: int
    identity: dict[str, str]
    settings: dict[str, Any]

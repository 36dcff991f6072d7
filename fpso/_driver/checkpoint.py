"""A run's hold on its checkpoint: whether it is the same run, and when to write."""

import time
from pathlib import Path
from typing import Any, NamedTuple

from fpso._core.checks import whole
from fpso._driver import checkpoint_state
from fpso._driver.job import Job
from fpso._driver.state import State
from fpso._store import checkpoint_format
from fpso._store.checkpoint_format import damaged
from fpso._store.identity import Identity, digests_of

# Writing takes at most one part in this many of a fast run's time.
_PATIENCE = 100
# An iteration that takes this long is always saved.
SLOW_ITERATION_SECONDS = 0.05


class Saved(NamedTuple):
    seed: int
    sizes: tuple[int, ...]
    identity: Identity
    state: State


def load(path: Path) -> Saved | None:
    if not path.exists():
        return None
    version, header, arrays = checkpoint_format.read(path)
    try:
        state = checkpoint_state.decode(header, arrays)
        sizes = tuple(whole("a size", size, 1) for size in header["sizes"])
        if len(sizes) != len(state.progress.islands):
            raise ValueError(f"{len(sizes)} sizes")
        digests = {name: list(header["digests"][name]) for name in ("objective", "stages")}
        seed = whole("seed", header["seed"])
        texts = dict(header["identity"]) | {"seed": str(seed)}
        return Saved(seed, sizes, Identity(texts, digests, version), state)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise damaged(path, f"its contents do not fit together ({error!r})") from None


class Checkpoint:
    def __init__(self, path: Path, job: Job, identity: dict[str, str]) -> None:
        self._path, self._job = path, job
        self.digests = digests_of(job.objective, [job.strategy])
        self._header: dict[str, Any] = {
            "seed": job.seed,
            "sizes": job.sizes,
            "identity": identity,
            "digests": {name: [digest] for name, digest in self.digests.items()},
        }
        self._written, self._cost, self._count = time.perf_counter(), 0.0, -1
        self._least_cost = 0.0  # one slow sync must not keep a slow iteration from being saved

    def is_due(self, state: State) -> bool:
        count, waited = state.evaluations + len(state.polished), time.perf_counter() - self._written
        if count == self._count:
            return False
        made, sizes = count - self._count, list(map(len, state.progress.islands))
        slow = max(SLOW_ITERATION_SECONDS, 2 * self._least_cost)
        is_slow = made >= min(sizes) and waited * sum(sizes) / made >= slow
        return is_slow or waited >= _PATIENCE * self._cost

    def save(self, state: State, last: bool = False) -> None:
        began = time.perf_counter()
        if last:  # an objective that counts its calls has another digest by now
            for name, digest in digests_of(self._job.objective, [self._job.strategy]).items():
                self._header["digests"][name].append(digest)
        header, arrays = checkpoint_state.encode(state)
        try:
            checkpoint_format.write(self._path, self._header | header, arrays)
        except OSError as error:
            error.add_note(f"fpso: could not write {self._path}; the last good one is untouched")
            raise
        self._written, self._count = time.perf_counter(), state.evaluations + len(state.polished)
        self._cost = self._written - began
        self._least_cost = min(self._cost, self._least_cost or self._cost)

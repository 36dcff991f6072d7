"""The progress meter, on standard error: a bar in a terminal or notebook, and lines in a log."""

import sys
import threading
import time
from typing import Any

from fpso._search.rules import Status, Stop

_FIRST_LINE_SECONDS = 1.0
_MOST_SECONDS_BETWEEN_LINES = 60.0


class Meter:
    """A meter. Its lines come ever more rarely, so that a run of days leaves a readable log."""

    def __init__(self, stop: Stop, style: bool | str) -> None:
        self._stop, self._bar = stop, None
        self._start: tuple[float, int] | None = None
        self._due = 0.0
        interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
        if style == "bar" or (style is True and interactive):
            self._bar = _bar(any(map(stop.limit, ("iterations", "evaluations", "time"))))

    def _share(self, now: Status, iterations: float) -> float | None:
        """How much of the run is done, going by the nearest limit."""
        used = {"iterations": iterations, "evaluations": now.evaluations, "time": now.seconds}
        shares = [used[kind] / limit for kind in used if (limit := self._stop.limit(kind))]
        return min(max(shares), 1.0) if shares else None

    def is_due(self) -> bool:
        return time.perf_counter() >= self._due

    def show(self, now: Status, iterations: float, last: bool = False) -> None:
        """`iterations` is the mean over the islands."""
        share = self._share(now, iterations)
        if self._start is None:  # a resumed run starts part of the way in
            self._start = share or 0.0, now.evaluations
            self._due = time.perf_counter() + (
                0.0 if self._bar is not None else _FIRST_LINE_SECONDS
            )
            if not last:
                return
        rate = (now.evaluations - self._start[1]) / max(now.seconds, 1e-9)
        facts = [f"iteration {now.iteration:,}", f"best {now.sign * now.best.value:.6g}"]
        facts += [f"violation {now.best.violation:.3g}"] if now.best.violation else []
        facts += [f"{rate:,.0f} evaluations/s" if rate >= 10 else f"{rate:.2g} evaluations/s"]
        if share is not None and share > self._start[0] and not last:
            facts += [f"{_clock(now.seconds * (1 - share) / (share - self._start[0]))} left"]
        if self._bar is not None:
            self._bar.n = share or 0.0
            self._bar.set_description_str(", ".join(facts))
            pause = 0.1
        else:
            done = "" if share is None else f" {share:4.0%}"
            print(f"[{_clock(now.seconds)}]{done} {', '.join(facts)}", file=sys.stderr, flush=True)
            pause = min(max(now.seconds / 2, _FIRST_LINE_SECONDS), _MOST_SECONDS_BETWEEN_LINES)
        self._due = time.perf_counter() + pause

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _bar(limited: bool) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[misc]
        monitor_interval = 0  # or tqdm leaves a thread behind

    Bar.set_lock(threading.RLock())  # its own lock would start a helper process
    layout = "{percentage:3.0f}%|{bar}| {desc}" if limited else "[{elapsed}] {desc}"
    return Bar(total=1.0, bar_format=layout, dynamic_ncols=True)


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}".removeprefix("0:")

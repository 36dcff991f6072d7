"""From the settings to a schedule."""

import json
from typing import Any

import executors
from fpso._cli.settings.given import Given
from fpso._files import read_text

_SETTINGS = {
    "islands": ("islands", "sync-every", "migration", "migrants", "speeds"),
    "asynchronous": ("in-flight", "replay"),
    "chunked": ("chunk-size", "chunks", "round-robin", "speeds"),
    "par-list": (),
}
_ALL = tuple(dict.fromkeys(name for names in _SETTINGS.values() for name in names))
_MOST_REPLAY_BYTES = 2**28


def schedule_of(given: Given) -> executors.Schedule | None:
    kind, chooser = _kind(given)
    if kind is None:
        return None
    others = [name for name in _ALL if name not in _SETTINGS[kind]]
    given.refuse(others, f"does not go with the {kind} schedule; keep one", [chooser])
    if kind == "islands":
        return _islands(given)
    if kind == "asynchronous":
        return executors.asynchronous(given.get("in-flight"), replay=_arrivals(given))
    if kind == "par-list":
        return executors.par_list()
    given.at_most_one("chunk-size", "chunks", "speeds")
    sizes = {"size": given.get("chunk-size"), "count": given.get("chunks")}
    return executors.chunked(**sizes, **given.chosen("speeds", "round-robin"))


def _kind(given: Given) -> tuple[str | None, str]:
    """The schedule that is named or implied, first by the flags, and the setting that says so."""
    signs = [("schedule", given.get("schedule"))]
    signs += [(n, kind) for kind, names in _SETTINGS.items() for n in names if n != "speeds"]
    present = [(name, kind) for name, kind in signs if given.get(name)]
    if given.is_flag("speeds"):
        present = [(n, k) for n, k in present if given.is_flag(n) or "speeds" in _SETTINGS[k]]
    for name, kind in sorted(present, key=lambda sign: not given.is_flag(sign[0])):
        return kind, name
    return "chunked" if "speeds" in given else None, "speeds"


def _islands(given: Given) -> executors.Schedule:
    speeds = given.get("speeds")
    if isinstance(speeds, list) and given.get("islands", len(speeds)) != len(speeds):
        given.at_most_one("islands", "speeds")
    if speeds == "auto":
        given.refuse(["speeds"], "islands need numbers, such as 3,1", ["islands", "schedule"])
    if "islands" not in given and "speeds" not in given:
        raise ValueError("the islands schedule needs their number; add --islands 4, or --speeds")
    return executors.islands(given.get("islands"), **given.chosen("speeds", "sync-every"))


def _arrivals(given: Given) -> Any:
    if (entry := given.entries.get("replay")) is None:
        return None
    text, _ = read_text(entry.path(), limit=_MOST_REPLAY_BYTES)
    try:
        earlier = json.loads(text)
        arrivals, seed = list(earlier["arrivals"]), earlier["seed"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise entry.error(f"{entry.value} is not the --json of an asynchronous run") from None
    if given.get("seed") != seed:
        raise entry.error(f"that run had the seed {seed}; give --seed {seed}")
    return arrivals

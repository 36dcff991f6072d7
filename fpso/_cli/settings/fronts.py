"""The settings of a run with several objectives, and the file that gets its front."""

from typing import Any

import fpso
from fpso._api.arguments import path_of
from fpso._api.fronts import own_goals
from fpso._cli import exits
from fpso._cli.settings.given import Given

_OTHER_FILES = ("checkpoint", "record", "replay")


def front_options(given: Given, objective: Any = None, goals: Any = None) -> dict[str, Any] | None:
    """The arguments that `pareto` has beside `minimize`'s, or None if there is one objective."""
    goals = given.get("objectives", goals)
    if goals is None and own_goals(objective) is None:
        cause = "is about the front of several objectives; add --objectives, or leave it out"
        given.refuse(["points", "reference", "csv"], cause, ["objective", "program", "goal"])
        return None
    cause = "does not say which of the objectives; name them, as in 'cost, max yield'"
    given.refuse(["maximize"], cause, ["objectives", "objective", "goal"])
    _check_front_file(given)
    return {"objectives": goals, **given.chosen("points", "reference")}


def _check_front_file(given: Given) -> None:
    if (path := given.path("csv")) is None:
        return
    with given.entries["csv"].blamed():
        if path.suffix.lower() != ".csv":
            raise ValueError(f"{path} will be CSV; end it with .csv")
        checked = path_of("csv", path)
        inputs = [*filter(None, map(given.path, _OTHER_FILES)), *given.paths("known")]
        if checked in {other.resolve() for other in inputs}:
            raise ValueError(f"{path} is also one of this run's other files; choose another name")


def write_front(given: Given, result: fpso.Result | fpso.Front) -> dict[str, str]:
    """Write the front if that is asked for. The result is a row for the summary."""
    if (path := given.path("csv")) is None or not isinstance(result, fpso.Front):
        return {}
    if not len(result):
        exits.say("note", f"the front has no points, so {path} was not written")
        return {}
    result.to_csv(path)
    return {"written to": str(path)}

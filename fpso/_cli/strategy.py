"""From the settings to a strategy: a named one, with some of its stages exchanged."""

import inspect
from typing import Any

from fpso import stages, strategies
from fpso._cli import terms, values
from fpso._cli.given import Given
from fpso._cli.loading import Code
from fpso.stages import Strategy
from fpso.stages._stage import Stage

_OF_A_RULE = ("w", "c1", "c2", "phi", "kappa", "factors")
_OF_RESTARTS = ("restart-growth", "restart-patience")
_CHOOSERS = ("strategy", "velocity")


def strategy_of(given: Given, code: Code) -> str | Strategy:
    """An unchanged preset stays a name, which the run log then shows."""
    chosen = _chosen(given, code)
    preset = strategies.get(chosen)
    strategy = preset.replace(velocity=_velocity(given, preset.velocity))
    for name, new in given.chosen("topology", "boundary", "start", "first-velocity").items():
        strategy = _exchanged(strategy, name, new)
    strategy = _with_restarts(given, strategy)
    return chosen if strategy == preset else strategy


def _chosen(given: Given, code: Code) -> str | Strategy:
    if (entry := given.entries.get("strategy")) is None:
        return "default"
    with entry.blamed():
        if ":" not in entry.value:
            return str(values.one_of(strategies.names())(entry.value))
        found = code.find(entry.value, entry.folder)
        return strategies.get(found() if callable(found) else found)


def _made_by(part: Any, *factories: Any) -> bool:
    return isinstance(part, Stage) and part.factory in factories


def _takes(factory: Any) -> list[str]:
    return list(inspect.signature(factory).parameters)


def _velocity(given: Given, rule: Any) -> Any:
    share = None
    if _made_by(rule, stages.speed_limit):
        rule, share = rule.settings["velocity"], rule.setting("share")
    if _made_by(rule, *terms.VELOCITY_RULES.values()):
        rule = _tuned(given, rule)
    else:
        name = given.get("strategy", "default")
        cause = f"the strategy {name} has a velocity rule of its own; use --strategy classic"
        given.refuse(["velocity", *_OF_A_RULE], cause, ["strategy"])
    share = given.get("speed-limit", share)
    return rule if share is None else stages.speed_limit(rule, share)


def _tuned(given: Given, rule: Stage) -> Stage:
    factory: Any = terms.VELOCITY_RULES.get(given.get("velocity"), rule.factory)
    takes = _takes(factory)
    usable = ", ".join(f"--{name}" for name in _OF_A_RULE if name in takes)
    cause = f"the {values.folded(factory.__name__)} rule takes only {usable}; see --velocity"
    given.refuse([name for name in _OF_A_RULE if name not in takes], cause, _CHOOSERS)
    # One rule's coefficients do not suit another.
    kept = takes if factory is rule.factory else {"factors", "guide"}.intersection(takes)
    settings = {name: value for name, value in rule.settings.items() if name in kept}
    tuned: Stage = factory(**settings | given.chosen(*_OF_A_RULE))
    return tuned


def _exchanged(strategy: Strategy, name: str, new: Stage) -> Strategy:
    """Other stages may hold the old one too: a restart its start, and a guide its topology."""
    old = getattr(strategy, name)

    def swap(part: Any) -> Any:
        if not isinstance(part, Stage):
            return part
        if part == old:
            return new
        settings = {key: swap(value) for key, value in part.settings.items()}
        is_same = all(settings[key] is value for key, value in part.settings.items())
        return part if is_same else part.factory(**settings)

    holders = {"velocity": swap(strategy.velocity), "adapt": [*map(swap, strategy.adapt)]}
    return strategy.replace(**holders, **{name: new})


def _with_restarts(given: Given, strategy: Strategy) -> Strategy:
    own: list[Any] = [part for part in strategy.adapt if _made_by(part, stages.restart)]
    plain = strategy.replace(adapt=[part for part in strategy.adapt if part not in own])
    if not given.get("restarts", bool(own)):
        given.refuse(_OF_RESTARTS, "needs --restarts", ["restarts", "strategy"])
        return plain
    changes = {k.removeprefix("restart_"): v for k, v in given.chosen(*_OF_RESTARTS).items()}
    if own and not changes:
        return strategy
    kept = {
        k: v for part in own for k, v in part.settings.items() if k in _takes(stages.restarting)
    }
    return stages.restarting(plain, **kept | changes)

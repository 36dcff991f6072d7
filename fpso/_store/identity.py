"""The identity of a run: the texts and digests by which a checkpoint knows the run that made it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from fpso._evaluate.objective import Objective
from fpso._store.checkpoint_format import CheckpointError
from fpso._store.fingerprint import fingerprint
from fpso.stages import Strategy

TRUST_ADVICE = (
    "Choose another path or, if nothing that matters has changed, pass trust_checkpoint=True"
)


class Identity(NamedTuple):
    """What a checkpoint says of its run.

    `texts` has the settings that decide the result, and `digests` the user's code as it was when
    the run began and ended. `version` is the format of the file, which decides how both were made.
    """

    texts: Mapping[str, str]
    digests: Mapping[str, Sequence[str]]
    version: int


def digests_of(
    objective: Objective,
    strategies: Sequence[Strategy],
    migration: Callable[..., object] | None = None,
) -> dict[str, str]:
    """Digests of the user's code. `strategies` has each island's, and None is the default rule."""
    variables = getattr(objective.space, "variables", None)
    code = objective.fun, objective.args, variables, [c.function for c in objective.constraints]
    each = [strategy._describe(fingerprint) for strategy in strategies]
    stages: object = each[0] if each.count(each[0]) == len(each) else each
    if migration is not None:
        stages = stages, migration
    return {"objective": fingerprint(code), "stages": fingerprint(stages)}


def require_same(path: Path, saved: Identity, texts: Mapping[str, str]) -> None:
    """Refuse a checkpoint whose settings are not these."""
    for name, now in texts.items():
        if (before := saved.texts.get(name)) != now:
            raise CheckpointError(
                f"the checkpoint {path} belongs to a different run. Its {name}: {before}. "
                f"This run's: {now}. Repeat the original call, or choose another path"
            )


def require_same_stages(path: Path, saved: Identity, digests: Mapping[str, str]) -> None:
    """Refuse a checkpoint that was made with other code in the user's stages."""
    if digests["stages"] not in saved.digests["stages"]:
        raise CheckpointError(
            f"the checkpoint {path} has a different strategy: your stages differ. {TRUST_ADVICE}"
        )


def has_same_objective(saved: Identity, digests: Mapping[str, str]) -> bool:
    """Whether the objective is known to be unchanged. If not, it must give the saved best value."""
    return digests["objective"] in saved.digests["objective"]

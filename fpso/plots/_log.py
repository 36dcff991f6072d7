"""What the pictures take from a run log: the runs that belong together, and their names."""

from collections.abc import Sequence

from fpso._store.log_reader import Numbers, PathLike, Reader, Run, ranges, reading

__all__ = ["Numbers", "PathLike", "Reader", "Run", "ranges", "reading"]

PROBLEM = (
    "objective",
    "maximize",
    "bounds",
    "variables",
    "constraints",
    "goal",
    "limits",
    "objectives",
)


def require_one_objective(reader: Reader, runs: Sequence[Run], picture: str) -> None:
    if several := [run.number for run in runs if run.goals]:
        raise ValueError(
            f"the {picture} shows one objective, but there are several in {ranges(several)} of "
            f"{reader.path}; draw the front or the hypervolume"
        )


def title_of(reader: Reader, runs: Sequence[Run]) -> str:
    """A picture's title. It names the runs, so that it shows when the log has others."""
    problems = dict.fromkeys(problem_name(run) for run in runs)
    which = ranges(run.number for run in runs)
    which += f" of {len(reader.runs)}" if len(runs) < len(reader.runs) else ""
    unfinished = sum(run.status != "finished" for run in runs)
    note = f" ({unfinished} unfinished)" if len(runs) > 1 else " (unfinished)"
    return f"{'; '.join(problems)}: {which}{note if unfinished else ''}"


def problem_name(run: Run) -> str:
    name = run.settings["objective"].rpartition("<locals>.")[2]
    return f"{name if len(name) <= 50 else name[:47] + '...'}, {len(run.settings['bounds'])}-D"

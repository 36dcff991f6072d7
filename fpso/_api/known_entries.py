"""From each form of `known=` to entries: earlier results, still in the user's own terms."""

import math
import os
import re
import reprlib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from executors.backend import warn
from fpso._api import columns
from fpso._api.description import objective_name
from fpso._api.evaluations import RecordedRun, recorded_runs
from fpso._core.checks import suggestion
from fpso._core.values import Mistake
from fpso._evaluate.constraints import NO_TERMS, Outcome, Terms, numbers
from fpso._evaluate.extras import NO_EXTRAS, Extras, extras_of
from fpso._evaluate.objective import Objective
from fpso._evaluate.program import outputs_in
from fpso._evaluate.record import OK
from fpso._files import Cell, read_results
from fpso._store.log_reader import Reader, ranges, reading
from fpso._store.log_variables import names_of

_FORMS = "give (x, value) pairs, the rows of read_evaluations, or the path of a run log or CSV file"
_SQLITE = b"SQLite format 3\0"


class Entry(NamedTuple):
    """One earlier result. `place` says where it was given, and a file's values are `Cell`s.

    `run` is shared by the entries that fpso itself wrote in one run, and is None for the user's
    own. `violation` is the earlier one, if it is known and its terms are not.
    """

    place: str
    x: Mapping[str, Any]
    value: Any
    status: str = OK
    own: Terms = NO_TERMS
    violation: float | None = None
    extras: Extras = NO_EXTRAS
    run: Hashable = None
    message: str = ""
    folder: str | None = None


def entries_of(given: Any, objective: Objective, own_run: str | None) -> Iterator[Entry]:
    if isinstance(given, str | os.PathLike):
        yield from _in_file(given, objective, own_run)
        return
    if hasattr(given, "columns") and hasattr(given, "to_dict"):  # a DataFrame
        given = given.to_dict("records")
    if isinstance(given, Mapping | bytes) or not isinstance(given, Iterable):
        raise TypeError(f"known is {reprlib.repr(given)}; {_FORMS}")
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], float | int | Outcome):
        raise TypeError(f"known is the one pair {reprlib.repr(given)}; put it in a list")
    names, layouts = names_of(objective.space), dict[tuple[str, ...], _Layout]()
    for i, item in enumerate(given):
        place = f"known[{i}]"
        if isinstance(item, str | os.PathLike):
            yield from _in_file(item, objective, own_run)
        elif isinstance(item, Mapping):
            if (keys := tuple(item)) not in layouts:
                layouts[keys] = _Layout(place, keys, names, _goal(objective))
            yield layouts[keys].entry(place, item)
        else:
            yield entry_of_pair(place, item, objective, names)


def entry_of_pair(place: str, pair: Any, objective: Objective, names: Sequence[str]) -> Entry:
    try:
        x, value = pair
    except (TypeError, ValueError):
        raise ValueError(f"{place} is {reprlib.repr(pair)}, which is no pair; {_FORMS}") from None
    if objective.space.names and not isinstance(x, Mapping):
        raise TypeError(f"{place} has {reprlib.repr(x)}; with named variables, give a dict as x")
    if not isinstance(x, Mapping):
        listed = np.atleast_1d(np.array(x, dtype=object))
        if listed.shape != (len(names),):
            raise ValueError(
                f"{place} has an x of shape {np.shape(x)}, but there are {len(names)} variables; "
                "give a list of (x, value) pairs, with a number for each variable in x"
            )
        x = dict(zip(names, listed.tolist(), strict=True))
    for name in sorted(x.keys() - names, key=str)[:1]:
        raise ValueError(f"{place} has {name!r}, which is no variable; {suggestion(name, names)}")
    if not isinstance(value, Outcome):
        return Entry(place, x, value)
    try:
        own = numbers(value.inequalities, "an inequality"), numbers(value.equalities, "an equality")
        return Entry(place, x, value.value, OK, Terms(*own), None, extras_of(value.extras))
    except Mistake as error:
        raise ValueError(f"{place}: {error}") from None


def _in_file(given: Any, objective: Objective, own_run: str | None) -> Iterator[Entry]:
    path = Path(given).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"known is {os.fspath(given)!r}, but there is no such file")
    if path.is_file():  # a pipe can be read only once
        with path.open("rb") as file:
            if file.read(len(_SQLITE)) == _SQLITE:
                return _in_log(path, objective, own_run)
    return _in_table(path, objective)


def _in_log(path: Path, objective: Objective, own_run: str | None) -> Iterator[Entry]:
    with reading(path) as reader:
        runs = [run for run in reader.several(None) if run.uuid != own_run]
        recorded = recorded_runs(reader, runs) if runs else []
        for each in _of_this_objective(reader, recorded, objective):
            decode, names = each.decoder(), [variable.name for variable in each.variables]
            for e in each.evaluations(reader):
                yield Entry(
                    f"{path}, run {each.run.number}, evaluation {e.id}",
                    dict(zip(names, decode(e.x), strict=True)),
                    e.value,
                    e.status,
                    e.own,
                    e.violation if each.from_particles and e.violation else None,
                    e.extras,
                    each.run.uuid,
                    e.message or "",
                    e.folder,
                )


def _of_this_objective(
    reader: Reader, runs: list[RecordedRun], objective: Objective
) -> list[RecordedRun]:
    """A log may have runs of several objectives on the same variables, which must not be mixed."""

    def lasting(name: str) -> str:
        return re.sub(r" at 0x[0-9a-fA-F]+", "", name)

    names = set(names_of(objective.space))
    named = {
        each.run.number: lasting(each.run.settings["objective"])
        for each in runs
        if {variable.name for variable in each.variables} == names
    }
    if len(found := dict.fromkeys(named.values())) < 2:
        return runs
    if (own := lasting(objective_name(objective.fun))) not in found:
        raise ValueError(
            f"{reader.path} has runs of several objectives ({', '.join(found)}), and none is "
            f"{own}; choose runs with read_evaluations(path, runs) or `fpso export --runs`"
        )
    others = {number for number, name in named.items() if name != own}
    warn(f"known leaves out {ranges(others)} of {reader.path}, whose objective is not {own}")
    return [each for each in runs if each.run.number not in others]


def _in_table(path: Path, objective: Objective) -> Iterator[Entry]:
    names = names_of(objective.space)
    wanted = {*names, *map(columns.variable_column, names), "value", "violation", "status"}
    if outputs := outputs_in(objective.fun):
        wanted |= {output.name for output in outputs.listed}
    results = read_results(path, wanted, None if objective.space.names else [*names, "value"])
    for note in results.notes:
        warn(note)
    layout = _Layout(str(path), results.columns, names, _goal(objective))
    return (layout.entry(place, row) for place, row in results.rows)


def _goal(objective: Objective) -> str | None:
    """A program's name for the value, which may head that column."""
    return outputs.goal if (outputs := outputs_in(objective.fun)) else None


def value_in(cell: Any) -> Any:
    return cell.value if isinstance(cell, Cell) else cell


def _is_none(cell: Any) -> bool:
    return value_in(cell) is None


def is_empty(cell: Any) -> bool:
    """pandas fills a gap with NaN."""
    value = value_in(cell)
    return value is None or (isinstance(value, float) and math.isnan(value))


class _Layout:
    """What each column of a table means: one that fpso wrote, or the user's own."""

    def __init__(
        self, place: str, header: Sequence[str], names: Sequence[str], goal: str | None = None
    ) -> None:
        self._source = place.partition("[")[0]
        self._is_export = {*columns.BEFORE_VARIABLES, "value", "status"} <= {*header}
        self._variables = self._variable_columns(place, header, names)
        rest = [column for column in header if column not in self._variables.values()]
        is_named = goal in rest and "value" not in rest
        self._value = goal if goal and is_named else self._value_column(place, rest, names)
        self._fixed = {column for column in rest if columns.is_fpso_column(str(column))}
        terms = [(found, c) for c in rest if (found := columns.TERM.fullmatch(str(c)))]
        terms.sort(key=lambda term: int(term[0][2]))
        self._terms = [[c for found, c in terms if found[1] == kind] for kind in columns.TERMS]
        others = [c for c in rest if c not in self._fixed and (is_named or c != self._value)]
        self._extras = {columns.extra_name(str(column)): column for column in others}

    def _variable_columns(
        self, place: str, header: Sequence[str], names: Sequence[str]
    ) -> dict[str, str]:
        """By variable. An export may also have variables that this run has not."""
        found = {name: c for name in names if (c := columns.variable_column(name)) in header}
        if self._is_export:
            start = header.index("run")
            if tuple(header[start : start + 3]) != columns.BEFORE_VARIABLES:
                return found
            between = header[start + 3 : header.index("value")]
            return found | {c: c for c in between if c not in found.values() and c not in names}
        found |= {name: name for name in names if name not in found and name in header}
        for name in (name for name in names if name not in found):
            spare = [str(column) for column in header if column not in found.values()]
            raise ValueError(
                f"{place} has no column for the variable {name!r}; add one, or rename one of "
                f"{reprlib.repr(spare)}"
            )
        if names[-1] == f"x{len(names) - 1}" and f"x{len(names)}" in header:
            raise ValueError(
                f"{place} has a column x{len(names)}, but the variables end at {names[-1]}; check "
                "the bounds, or rename the column"
            )
        return found

    def _value_column(self, place: str, rest: Sequence[str], names: Sequence[str]) -> str:
        if "value" in rest:
            return "value"
        spare = [column for column in rest if not columns.is_fpso_column(str(column))]
        if len(spare) == 1:
            warn(f"{place} has no column 'value', so {spare[0]!r} is taken as the value")
            return spare[0]
        advice = f"rename one of {reprlib.repr(spare)}" if spare else "add one"
        advice += ", and call the variable's column 'x.value'" * ("value" in names)
        raise ValueError(f"{place} has no column 'value' for the objective's values; {advice}")

    def _constraints(self, place: str, row: Mapping[str, Any]) -> tuple[Terms, float | None]:
        violation = row["violation"] if "violation" in self._fixed else None
        # In an export, a NaN term makes the violation NaN. Any other NaN is pandas' gap.
        is_gap = is_empty if self._is_export and not is_empty(violation) else _is_none
        terms = [
            [number_in(place, column, row[column]) for column in kind if not is_gap(row[column])]
            for kind in self._terms
        ]
        if any(terms) or is_empty(violation):
            return Terms(*terms[:2]), None
        total = number_in(place, "violation", violation)
        return NO_TERMS, total if total or not self._is_export else None

    def entry(self, place: str, row: Mapping[str, Any]) -> Entry:
        fixed = {column: value_in(row[column]) for column in self._fixed}
        extras = {
            name: value_in(row[c]) for name, c in self._extras.items() if not is_empty(row[c])
        }
        message, folder = (
            text if isinstance(text := fixed.get(column), str) else None
            for column in ("message", "folder")
        )
        return Entry(
            place,
            {name: row[column] for name, column in self._variables.items()},
            row[self._value],
            str(fixed.get("status") or OK).casefold(),
            *self._constraints(place, row),
            extras,
            (self._source, fixed["run"]) if self._is_export else None,
            message or "",
            folder,
        )


def number_in(place: str, name: str, given: Any) -> float:
    """A number, which may be infinite or NaN. A mistake is an error that names its place."""
    value = value_in(given)
    if type(value) is float:
        return value
    if not isinstance(value, str | bytes | bool | np.bool_ | list | tuple | dict):
        try:
            return float(value.item() if isinstance(value, np.ndarray) else value)
        except (TypeError, ValueError, OverflowError):
            pass
    cause = given.doubt if isinstance(given, Cell) else None
    cause = cause or f"{reprlib.repr(value)} is not a number; give one like 12, 0.5 or 1e-3"
    raise ValueError(f"{place}: for {name}, {cause}")

"""From the settings to an external program."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import fpso
from fpso._cli.settings import values
from fpso._cli.settings.given import Entry, Given
from fpso._evaluate.inputs import matches_of, read_template
from fpso._evaluate.limits import limits_of
from fpso._evaluate.outputs import goal_of, output_of

_AS_THEY_ARE = ("stdin", "output", "pattern", "goal")
OF_A_PROGRAM = (*_AS_THEY_ARE, "template", "input", "files", "outputs", "require", "folder")


def program_of(given: Given, entry: Entry) -> fpso.Program:
    given.at_most_one("outputs", "pattern")
    if "outputs" not in given:
        cause = "is about named outputs; give them under [outputs], or with --outputs"
        given.refuse(["goal", "require"], cause, ["pattern"])
    settings = given.chosen(*_AS_THEY_ARE) | (_outputs(given) if "outputs" in given else {})
    settings["template"] = _paths(given, "template", read_template, entry.folder)
    settings["files"] = _paths(given, "files", matches_of, entry.folder)
    settings["input"] = _inputs(given, len(settings["template"]))
    if folder := given.path("folder"):
        settings["folder"] = folder.absolute()
    with entry.blamed():
        command = entry.value
        if not isinstance(command, list):
            is_one_path = entry.quoted and os.path.isfile(entry.path())
            command = [command] if is_one_path else values.text(command)
        with contextlib.chdir(entry.folder):  # where `Program` looks for the command's files
            return fpso.Program(command, **settings)


def _outputs(given: Given) -> dict[str, Any]:
    """Each part is checked here first, so that a mistake is shown with its own line."""
    for name, entry in given.outputs.items():
        with entry.blamed():
            output_of(name, entry.value)
    outputs = {name: entry.value for name, entry in given.outputs.items()}
    with given.entries.get("goal", given.entries["outputs"]).blamed():
        goal_of(given.get("goal"), outputs)
    if "require" in given:
        with given.entries["require"].blamed():
            limits_of(given.all("require"), outputs)
    return {"outputs": outputs, "require": given.all("require")}


def _paths(given: Given, setting: str, check: Callable[[str], object], home: Path) -> list[Path]:
    """They stay relative to `home` if they can, since a `Program` places the copies by that."""
    paths = given.paths(setting)
    for path in paths:
        with given.entries[setting].blamed():
            check(str(path))
    return [
        path.relative_to(home) if path.is_relative_to(home) else path.absolute() for path in paths
    ]


def _inputs(given: Given, templates: int) -> list[str]:
    """With one template there is one name, whatever it holds."""
    names: list[str] = []
    for part in given.get("input", []):
        if isinstance(part, list):
            names += part
        else:
            names += [part] if templates < 2 else values.names(part)
    return names

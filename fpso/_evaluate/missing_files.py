"""Recognising a failure that comes from a missing file, and saying where that file is."""

import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pathlib import Path

_CANNOT = r"(?:can ?not|can't|could ?not|couldn't|unable to|failed to)"
_ABOUT_A_FILE = (
    rf"(?i)no such file|no module named|FileNotFoundError|(:|command) not found|{_CANNOT} open"
)
# A solver says these of a root too, so they count only beside a file.
_LACKING = rf"(?i)not found|not exist|missing|is not in|{_CANNOT} (find|read|load)"
_FILE_NAME = r"(?<![\w./+-])[\w./+-]*\w(?:\.[A-Za-z]\w*|/\w+)"


def speaks_of_missing_file(message: str) -> bool:
    """Whether one of its lines says that a file was not there.

    >>> [*map(speaks_of_missing_file, ["could not find load.lib", "could not find a root"])]
    [True, False]
    """
    return any(
        re.search(_ABOUT_A_FILE, line)
        or (re.search(_LACKING, line) and ("file" in line.lower() or re.search(_FILE_NAME, line)))
        for line in message.splitlines()
    )


def file_hint(said: str, arguments: Sequence[str], ran_in: "Path", origin: str) -> str | None:
    """A sentence on a file that a failed program or its arguments name, and that it did not have.

    `origin` is the folder in which the user gave the command.
    """
    complaints = "\n".join(filter(speaks_of_missing_file, said.splitlines()))
    # Python names a script that it cannot open by its path in the folder of the evaluation.
    text = " ".join([complaints, said, *arguments]).replace(f"{ran_in.resolve()}{os.sep}", "")
    given = {os.path.basename(word) for word in arguments if os.path.isabs(word)}
    for name in dict.fromkeys(re.findall(_FILE_NAME, text)):
        if os.path.exists(ran_in / name):
            continue
        if os.path.isfile(here := os.path.join(origin, name)) and name not in given:
            copying = f'add it to the side files, with files=["{name}"] or --files {name}; or '
            copying *= ".." not in name.split("/")
            return (
                f"{name} is not in the new folder in which the program ran; if it needs that "
                f"file, {copying}name it by its full path, {os.path.normpath(here)}"
            )
        if name in complaints and any(word.endswith(name) for word in arguments):
            where = "" if os.path.isabs(name) else f" in {origin}"
            return f"The command names {name}, which does not exist{where}; check its path"
    return None

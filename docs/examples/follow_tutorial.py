"""Do what a tutorial says, from its own text: `python follow_tutorial.py PAGE FOLDER`.

The tests and draw_images.py both use this. A page's fenced blocks are read in order:

- one with `title="NAME"` is a file, and is saved under that name;
- `python` blocks run one after another, as the cells of a notebook do;
- `sh` blocks run in a shell;
- a `text` block is what the block before it prints, with `...` for whatever is left out.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.M | re.S)


class Step(NamedTuple):
    """A block that ran: its exit status, what it printed, and what the page says that it prints."""

    source: str
    status: int
    printed: str
    shown: str = ""


def run_python(source, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(source, names)
    return Step(source, 0, printed.getvalue())


def run_shell(source):
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", source],
        env=os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    return Step(source, done.returncode, done.stdout)


def follow(page, folder):
    """Follow the page in that folder, and return its steps."""
    blocks = BLOCK.findall(Path(page).read_text("utf-8"))
    steps, names = [], {"__name__": "__main__"}
    with contextlib.chdir(folder):
        for language, file, text in blocks:
            if file:
                Path(file).write_text(text, "utf-8")
            elif language == "python":
                steps.append(run_python(text, names))
            elif language == "sh":
                steps.append(run_shell(text))
            elif language == "text":
                steps[-1] = steps[-1]._replace(shown=text)
            else:
                raise ValueError(f"{page} has a block of {language} that is no file; add a title")
    return steps


def pictures_of(page):
    """The file names of the pictures on that page."""
    return re.findall(r"!\[.*?\]\(\.\./images/(.+?)\)", Path(page).read_text("utf-8"), re.S)


if __name__ == "__main__":
    for step in follow(*sys.argv[1:]):
        print(step.source, step.printed, sep="\n")

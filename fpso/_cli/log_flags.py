"""What the commands that read a run log share: the log, its runs, and a file to write."""

import argparse
import re
from pathlib import Path

_MOST_RUNS = 1_000_000


def add_to(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="a file that --record or record= wrote")
    add("--runs", "--run", type=_runs, metavar="1-5,8", help="which runs of the log")


def _runs(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or span.stop > _MOST_RUNS:
            raise argparse.ArgumentTypeError(f"{text!r} is not run numbers, such as 3 or 1-5,8")
        numbers += span
    return numbers


def check_output(flag: str, output: Path, log: Path) -> None:
    if output.exists() and log.exists() and output.samefile(log):
        raise ValueError(f"{flag} {output} would replace the log; choose another file")
    if not output.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {output.parent} for {flag}; make it")

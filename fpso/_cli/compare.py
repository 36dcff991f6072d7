"""Test whether methods differ: Friedman, aligned Friedman and Quade, each with Holm.

The file is a study, or a CSV table with a row for each problem and a column for each method:

  problem,ring,global
  sphere,1e-9,3e-12
  ackley,0.02,1.3

examples:
  fpso compare results.csv
  fpso compare accuracy.csv --maximize --json
  fpso compare first.study
"""

import argparse
import codecs
import json
import os
import re
from typing import Any

from fpso._cli import exits
from fpso._files import FileError, read_table

_LONG_LAYOUT = re.compile(rb"problem,method,(runs|seed),")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a CSV table, or a study")
    parser.add_argument("--maximize", action="store_true", help="higher values are better")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--encoding", metavar="NAME", help="of the table, such as cp1252")


def run(arguments: argparse.Namespace) -> int:
    from fpso.studies._store import is_study

    comparison = (_of_study if is_study(arguments.file) else _of_table)(arguments)
    print(json.dumps(comparison.as_dict()) if arguments.json else comparison)
    return exits.OK


def _refuse_long_layout(path: str) -> None:
    if not os.path.isfile(path):  # a pipe can be read only once; the reader explains the rest
        return
    with open(path, "rb") as file:
        if _LONG_LAYOUT.match(file.read(100).removeprefix(codecs.BOM_UTF8)):
            cause = "this has a study's summary or runs, and not a column for each method"
            raise FileError(f"{cause}; give the study's own file, or its `--layout means`", path)


def _of_study(arguments: argparse.Namespace) -> Any:
    from fpso import studies

    study = studies.load(arguments.file)
    if arguments.encoding is not None or (arguments.maximize and not study.maximize):
        cause = "a study knows its own direction and encoding; drop --maximize and --encoding"
        raise FileError(cause, arguments.file)
    return studies.compare(study)


def _of_table(arguments: argparse.Namespace) -> Any:
    from fpso import studies

    _refuse_long_layout(arguments.file)
    table = read_table(arguments.file, encoding=arguments.encoding)
    exits.say_notes(table.notes)
    if min(len(table.problems), len(table.methods)) < 2:
        size = f"{len(table.problems)} problem(s) and {len(table.methods)} method(s)"
        raise FileError(f"the table has {size}; the tests need two of each", arguments.file)
    return studies.compare(table.values, table.methods, maximize=arguments.maximize)

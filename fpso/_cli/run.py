"""Minimise or maximise an objective, or find the best trade-offs between several.

examples:
  fpso run f8 --iterations 9000 --seed 1 --executor loky --islands 2 --sync-every 500 --json
  fpso run model.py:cost --bounds=-5:5 --dimensions 3 --checkpoint run.ckpt
  fpso run model.py:cost --variable 'rate=log-real 1e-4 1' --variable 'wood=categorical oak ash'
  fpso run --program './simulate {x0} {x1}' --bounds 0:1,0:10 --timeout 5m --on-error skip
  fpso run --program 'ngspice -b rc.cir' --template rc.cir --files opamp.lib --workers 4 \\
      --variable 'R=real 1e3 9e3 step 100' --outputs 'fc=fc = (.*)' --outputs 'q=q = (.*)' \\
      --goal q --require '950 <= fc <= 1050'
  fpso run f9 --strategy classic --w linear:0.9:0.4 --topology ring --iterations 500
  fpso run model.py:beam --bounds 1:5,1:9 --objectives 'mass, max stiffness' --csv front.csv
  fpso run --config run.ini --seed 2
  mpiexec -n 3 fpso run f8 --executor mpi --islands 2

The search moves a swarm of particles, each of which is a point to try. An evaluation is one call
of the objective, and an iteration evaluates each particle once. With several objectives the result
is a front: a set of the best trade-offs between them. Defaults are shown in brackets.

A config file has the flags' names as keys, and `objective`, under [run]; named variables go
under [variables], and a program's outputs under [outputs]. Flags override it, and --no-NAME
turns a switch off.

exit codes:
  0 done    1 no feasible, finite point    2 bad usage    3 an evaluation or the run failed
  130 Ctrl-C    143 SIGTERM
"""

import argparse
import contextlib

import fpso
from fpso._api.options import OTHER_NAMES
from fpso._cli import exits, report
from fpso._cli.parser import Parser
from fpso._cli.settings.fronts import write_front
from fpso._cli.settings.given import Given
from fpso._cli.settings.options import GROUPS, add_flags
from fpso._cli.solve import solve

_OTHER_NAMES = {"inertia": "w", "tol": "stall_tolerance", "quiet": "no_progress", "log": "record"}
_OTHER_NAMES |= {"jobs": "workers", "n_processes": "workers", "resume": "checkpoint"}


def configure(parser: Parser) -> None:
    parser.usage = "fpso run [OBJECTIVE] [--config FILE] [flags]"
    add_flags(parser, GROUPS)
    parser.other_names = OTHER_NAMES | _OTHER_NAMES


def prepare(arguments: argparse.Namespace) -> None:
    is_alone = arguments.objective is arguments.program is arguments.config is None
    if is_alone and isinstance(arguments.progress, str):  # as in `fpso run --progress f8`
        arguments.objective, arguments.progress = arguments.progress, True
    arguments.given = Given(arguments)
    arguments.executor = arguments.given.get("executor")
    arguments.workers = arguments.given.get("workers")
    arguments.json = arguments.given.get("json", False)


def run(arguments: argparse.Namespace) -> int:
    remarks: dict[str, str] = {}
    with report.stdout_to_stderr() if arguments.json else contextlib.nullcontext():
        result, code = _outcome(arguments.given, remarks)
    try:
        remarks |= write_front(arguments.given, result)
    finally:  # the front is shown even if it cannot be written
        report.show(result, remarks, arguments.json)
    return code


def _outcome(given: Given, remarks: dict[str, str]) -> tuple[fpso.Result | fpso.Front, int]:
    try:
        result = solve(given, remarks)
    except fpso.Interrupted as interrupted:
        exits.say_notes(getattr(interrupted, "__notes__", ()))
        if (checkpoint := given.path("checkpoint")) and checkpoint.exists():
            exits.say("note", "the same command carries on from the checkpoint")
        return interrupted.result, exits.signalled(interrupted.signal)
    except (Exception, SystemExit) as error:
        if not isinstance(so_far := getattr(error, "result", None), fpso.Result | fpso.Front):
            raise
        report.explain(error, so_far)
        return so_far, exits.FAILED
    return result, exits.OK if result.success else exits.NO_SOLUTION

"""Every setting of `fpso run`. Each is a flag and a key of the config file."""

import argparse
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from executors.backend import EXECUTOR_NAMES as EXECUTORS
from fpso._cli.settings import readers, values
from fpso._cli.settings.values import duration, made_by, number, one_of, text, truth, whole
from fpso._evaluate.goals import goals_of
from fpso.stages._boundary import BOUNDARIES

SCHEDULES = ("par-list", "chunked", "islands", "asynchronous")


class Option(NamedTuple):
    """One with no `shape` is a switch. The flag of one that `repeats` may be given many times."""

    name: str
    shape: str
    read: values.Reader
    help: str
    repeats: bool = False


def _switch(name: str, help: str) -> Option:
    return Option(name, "", truth, help)


def _coefficient(name: str, help: str) -> Option:
    return Option(name, "C", readers.coefficient, help)


_OBJECTIVE = (
    Option(
        "objective",
        "OBJECTIVE",
        text,
        "file.py:function, module:function, lib.so:function, or one from `fpso list problems`",
    ),
    _switch("maximize", "find the highest value"),
    _switch("batch", "the function takes an (n, d) array and returns n values"),
    Option("args", "A,B", readers.arguments, "further arguments for the function"),
    _switch("shift", "move a built-in problem's minimum to a random point"),
    _switch("rotate", "rotate a built-in problem about its minimum"),
    Option("transform-seed", "N", whole(0), "the seed of that shift and rotation (0)"),
)
_FRONT = (
    Option("objectives", "LIST", goals_of, "their number, or names as in 'mass, max stiffness'"),
    Option("points", "N", whole(1), "the most trade-offs to keep in the front (100)"),
    Option(
        "reference",
        "A,B",
        values.list_of(number),
        "each objective's worst value of interest, for the hypervolume",
    ),
    Option("csv", "FILE", text, "write the front to this file"),
)
_PROGRAM = (
    Option("program", "COMMAND", readers.as_it_is, "run this for each point, as the objective"),
    _switch("stdin", "give it the point on standard input"),
    Option("template", "FILE", readers.paths, "an input file with placeholders such as {x0}", True),
    Option("input", "NAME", readers.paths, "the file name that each filled-in template gets", True),
    Option("files", "PATH", readers.paths, "files and folders to copy for each evaluation", True),
    Option("output", "NAME", text, "the file in which it leaves the value"),
    Option("pattern", "REGEX", text, "finds the value in its output (the last line)"),
    Option(
        "outputs",
        "NAME=REGEX",
        readers.outputs,
        "finds one of several named outputs; also 'NAME in FILE=REGEX'",
        True,
    ),
    Option("goal", "NAME", readers.goal, "the output to optimise, or as in 'mass, max power'"),
    Option(
        "require",
        "LIMITS",
        readers.limits,
        "limits on outputs, such as 'peak <= 0.5, fc >= 950'",
        True,
    ),
    Option("folder", "FOLDER", text, "keep each evaluation's files in here"),
)
_VARIABLES = (
    Option("bounds", "LOW:HIGH", values.pairs, "one range for all variables, or one each", True),
    Option("dimensions", "N", readers.dimensions, "the number of variables"),
    Option("integrality", "LIST", readers.integrality, "which are integers: all, or as 1,0,1"),
    Option("x0", "POINT", readers.as_it_is, "a starting point, or a CSV file of them", True),
    Option(
        "start-range",
        "LOW:HIGH",
        readers.as_it_is,
        "where particles start; `bounds` is anywhere within them",
    ),
    Option(
        "constraints", "FUNCTION", readers.functions, "file.py:g, which must be at most 0", True
    ),
    Option("equalities", "FUNCTION", readers.functions, "file.py:h, which must be 0", True),
    Option("linear", "RELATION", readers.texts, "a constraint such as 'x0 + 2*x1 <= 4'", True),
    _switch("constraints-first", "call the objective only where the constraints hold"),
    Option(
        "equality-tolerance", "X", values.not_negative, "how far from 0 an equality may be (1e-6)"
    ),
)
_SEARCH = (
    Option("seed", "N", whole(0), "the same seed repeats a run (one is drawn, and shown)"),
    Option("particles", "N", whole(1), "the swarm's size (the strategy chooses)"),
    Option(
        "strategy",
        "NAME",
        readers.strategies,
        "one from `fpso list strategies` or file.py:name; with islands, also a list (default)",
    ),
    Option(
        "velocity",
        "RULE",
        one_of(readers.VELOCITY_RULES),
        "how particles move: " + ", ".join(readers.VELOCITY_RULES),
    ),
    _coefficient("w", "the inertia weight: 0.7, or linear:0.9:0.4 for one that falls"),
    _coefficient("c1", "the pull to a particle's own best"),
    _coefficient("c2", "the pull to its neighbours' best"),
    _coefficient("phi", "the total pull of the fully informed rule"),
    _coefficient("kappa", "scales the constriction factor"),
    Option(
        "factors",
        "PER",
        one_of(("dimension", "particle")),
        "draw the random factors for each `dimension` or each `particle`",
    ),
    Option(
        "speed-limit",
        "C",
        readers.speed_limit,
        "the longest step, as a share of the bounds' width, or none",
    ),
    Option(
        "topology",
        "STAGE",
        made_by(*readers.TOPOLOGIES),
        "which particles are neighbours, such as ring, ring:2 or von-neumann",
    ),
    Option(
        "boundary",
        "STAGE",
        made_by(*BOUNDARIES),
        "what a particle does at a bound, such as clamp, absorb, reflect or wrap",
    ),
    Option(
        "start",
        "STAGE",
        made_by(*readers.STARTS),
        "how the first points are spread: uniform or latin-hypercube",
    ),
    Option(
        "first-velocity",
        "STAGE",
        made_by(*readers.FIRST_VELOCITIES),
        "how the particles move at first, such as at-rest",
    ),
    _switch("restarts", "begin again when the swarm stalls"),
    Option("restart-growth", "X", values.positive, "how the swarm grows at a restart (2)"),
    Option("restart-patience", "N", whole(1), "iterations without a gain before a restart"),
    _switch("polish", "end with a local search"),
    _switch("noisy", "values vary from call to call, so end with an unbiased estimate"),
    _switch("cache", "evaluate no point twice"),
    Option("cache-size", "N", whole(2), "the most points that the cache holds"),
    Option("known", "FILE", readers.paths, "earlier results: a run log or a CSV file", True),
)
_STOPPING = (
    Option("iterations", "N", whole(0), "at most this many"),
    Option("evaluations", "N", whole(1), "at most this many"),
    Option("time", "TIME", duration, "after this long: 90, 15m or 2h"),
    Option("target", "X", number, "at a value this good"),
    Option("stall", "N", whole(1), "after this many iterations without a gain"),
    Option("stall-tolerance", "X", values.not_negative, "a gain this small is none (0)"),
    Option("collapse", "X", values.not_negative, "when the swarm spans this share of the bounds"),
    Option(
        "stop", "RULE", readers.stop_rule, "a combined rule, such as 'stall(50) & iterations(200)'"
    ),
)
_PARALLEL = (
    Option(
        "executor",
        "NAME",
        one_of(EXECUTORS),
        "sequential, loky for local processes, or mpi (loky if --workers is given)",
    ),
    Option("workers", "N", whole(1), "local processes, or MPI workers (one a core)"),
    Option("threads", "N", whole(1), "threads in each worker (1)"),
    Option(
        "schedule", "NAME", one_of(SCHEDULES), "how the work is shared: " + ", ".join(SCHEDULES)
    ),
    Option("chunk-size", "N", whole(1), "points in each chunk that is sent to a worker"),
    Option("chunks", "N", whole(1), "the number of chunks"),
    _switch("round-robin", "deal points to the chunks in turn"),
    Option(
        "speeds",
        "LIST",
        readers.speeds,
        "share the work by the workers' speeds, such as 3,1, or auto",
    ),
    Option("islands", "N", whole(1), "split the swarm into this many, which search apart"),
    Option(
        "sync-every",
        "LIST",
        values.list_of(whole(1)),
        "iterations between the islands' meetings (100)",
    ),
    Option(
        "migration",
        "RULE",
        readers.as_it_is,
        "what they then exchange: best, ring, all, front, a graph or file.py:name",
    ),
    Option("migrants", "N", whole(1), "the points that each island sends (1)"),
    Option("in-flight", "N", whole(1), "asynchronous evaluations at once"),
    Option("replay", "FILE", text, "repeat the asynchronous run whose --json this is"),
    _switch("compiled", "insist on machine code, or with --no-compiled on NumPy"),
)
_FAILURES = (
    Option("timeout", "TIME", duration, "an evaluation that takes longer has failed"),
    Option("retries", "N", whole(0), "further attempts at a failed evaluation (0)"),
    Option(
        "on-error",
        "WHAT",
        one_of(("raise", "skip")),
        "then `raise` ends the run, and `skip` goes on (raise)",
    ),
)
_KEEPING = (
    Option("checkpoint", "FILE", text, "save the run here, and carry on from it"),
    _switch("trust-checkpoint", "carry on although the objective has changed"),
    Option("record", "FILE", text, "write a run log, for `fpso plot` and `fpso export`"),
    _switch("record-particles", "log every particle too"),
    _switch("record-evaluations", "log every evaluation too (on for a program)"),
    Option("progress", "STYLE", readers.progress, "bar, lines or off (a bar in a terminal)"),
    _switch("json", "print the result as one JSON object"),
    Option("encoding", "NAME", text, "of the config and --x0 files, such as cp1252"),
)

GROUPS = {
    "objective": _OBJECTIVE,
    "several objectives": _FRONT,
    "external program": _PROGRAM,
    "variables and constraints": _VARIABLES,
    "search": _SEARCH,
    "when to stop (at the first that holds)": _STOPPING,
    "where it runs": _PARALLEL,
    "failed evaluations": _FAILURES,
    "keeping track": _KEEPING,
}
OPTIONS = {option.name: option for group in GROUPS.values() for option in group}


def _add_flag(group: Any, option: Option) -> None:
    name, shape, _, help, repeats = option
    if name == "objective":
        group.add_argument(name, nargs="?", metavar=shape, help=help)
    elif name == "progress":
        group.add_argument(f"--{name}", nargs="?", const=True, metavar=shape, help=help)
    elif name in ("template", "input", "files"):  # so that the shell may expand *.lib
        group.add_argument(f"--{name}", action="extend", nargs="+", metavar=shape, help=help)
    elif shape:
        action = "append" if repeats else "store"
        group.add_argument(f"--{name}", action=action, metavar=shape, help=help)
    else:
        group.add_argument(f"--{name}", action="store_const", const=True, help=help)
    if name == "progress" or not shape:
        off = {"dest": name.replace("-", "_"), "const": False, "help": argparse.SUPPRESS}
        group.add_argument(f"--no-{name}", action="store_const", **off)
    if name == "dimensions":
        kinds = "real, log-real, integer, log-integer, boolean or categorical"
        kinds += ", as in 'width=real 0 5' or 'width=real 0 5 step 0.5'"
        group.add_argument("--variable", metavar="NAME=KIND", action="append", help=kinds)


def add_flags(parser: argparse.ArgumentParser, groups: Mapping[str, Iterable[Option]]) -> None:
    """Give a command --config, and the flags of these settings under their groups' titles."""
    parser.add_argument("--config", metavar="FILE", help="read settings from an INI or TOML file")
    for title, options in groups.items():
        group = parser.add_argument_group(title)
        for option in options:
            _add_flag(group, option)

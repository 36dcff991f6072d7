"""How a strategy's answers compare with those of the best peers, on many kinds of problem.

    python tests/benchmarks/compare.py RESULTS [--tuning] [--peers] [--parts] [--nist DIR] [ROW ...]

It needs the `bench` extra. A score is the mean share of 51 error targets that a run's best feasible
point reaches. Where optima are unknown, it is the number of problems with the best median.
"""

import argparse
import math
import statistics
import sys
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))
from scoring import rows
from scoring.ablations import ablations
from scoring.optimisers import PEERS, with_fpso
from scoring.results import Results


def wins(errors):
    """For each optimiser, on how many problems its median is the lowest. A tie counts for both."""
    counts = dict.fromkeys(errors, 0)
    for problem in next(iter(errors.values())):
        medians = {label: statistics.median(runs[problem]) for label, runs in errors.items()}
        for label, median in medians.items():
            counts[label] += math.isclose(median, min(medians.values()), rel_tol=1e-8, abs_tol=1e-8)
    return counts


def summary(row, errors):
    if not row.targets:
        peers = {label: found for label, found in errors.items() if label in PEERS}
        duels = (wins({label: errors[label]} | peers) for label in errors if label not in peers)
        return "; ".join(", ".join(f"{who} wins {n}" for who, n in duel.items()) for duel in duels)
    return "; ".join(
        f"{label} {statistics.mean(row.score(e) for runs in found.values() for e in runs):.3f}"
        for label, found in errors.items()
    )


def _parser():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", type=Path, help="a file that keeps every finished run")
    parser.add_argument("rows", nargs="*", help="by default all")
    parser.add_argument("--tuning", action="store_true", help="the rows to tune on")
    parser.add_argument("--strategy", action="append", help="a name; may be repeated")
    parser.add_argument("--peers", action="store_true", help="measure each row's peers too")
    parser.add_argument("--parts", action="store_true", help="the default without each part too")
    parser.add_argument("--again", action="store_true", help="drop the strategies' kept runs")
    parser.add_argument("--nist", type=Path, help="the folder of NIST's nonlinear regression sets")
    return parser


def main(arguments=()):
    parser = _parser()
    options = parser.parse_intermixed_args(arguments)
    table = rows.tuning() if options.tuning else rows.report(options.nist)
    for name in set(options.rows) - set(table):
        advice = "give --nist" if name == "fits" else f"choose from {', '.join(table)}"
        parser.error(f"there is no row {name!r}; {advice}")
    results = Results(options.results)
    strategies = {name: name for name in options.strategy or ["default"]}
    strategies |= ablations() if options.parts else {}
    ours = {f"fpso {name}": partial(with_fpso, each) for name, each in strategies.items()}
    for label in ours if options.again else ():
        results.forget(label)
    print("| row | scores |\n|---|---|")
    with threadpool_limits(1):
        for name in options.rows or table:
            row = table[name]
            chosen = ours | {peer: PEERS[peer] for peer in row.peers if options.peers}
            errors = {label: results.errors(label, run, row) for label, run in chosen.items()}
            print(f"| {name} | {summary(row, errors)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

"""Real launchers: SLURM, with Open MPI and with MPICH. `make cluster` starts it and runs these."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import mpi_program
import pytest
from cli_kit import Ran, outcome
from support import TESTS, eventually, lines

import fpso
import problems

BINS = {"Open MPI": Path(os.environ["OPEN_MPI_VENV"], "bin"), "MPICH": Path(sys.executable).parent}
COMMAND = "fpso run f8 --dimensions 3 --seed 1 --iterations 5 --json"
FUTURES = "python -m mpi4py.futures"

EVERY_SCHEDULE = """
import executors, support
from mpi4py.MPI import get_vendor
with executors.MPI({workers}) as pool:
    speeds = executors.chunked(speeds=range(1, pool.workers + 1))
    islands = executors.islands(3, sync_every=[2, 3])
    for schedule in None, executors.par_list(), executors.chunked(size=3), speeds, islands:
        there = support.run(strategy="default", particles=12, schedule=schedule, executor=pool)
        support.assert_same(there, support.run(strategy="default", particles=12, schedule=schedule))
    there = support.run(schedule=executors.asynchronous(), executor=pool)
    support.assert_same(there, support.run(schedule=executors.asynchronous(replay=there.arrivals)))
    print(get_vendor()[0], pool.workers)
"""


@pytest.fixture
def shell(tmp_path):
    """Runs a line in the test's folder, with one MPI or the other."""

    def run(line, library="Open MPI"):
        path = f"{BINS[library]}:/usr/bin:/bin"
        done = subprocess.run(
            ["timeout", "--kill-after=5", "120", "bash", "-ec", line],
            cwd=tmp_path,
            env=os.environ | {"PATH": path, "PYTHONPATH": str(TESTS)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        return Ran(done.returncode, done.stdout, done.stderr)

    yield run
    run("scancel --me")


def is_the_commands_result(ran):
    expected = fpso.minimize(problems.get("f8", 3), seed=1, iterations=5)
    return ran.code == 0 and outcome(ran.json) == outcome(expected)


@pytest.mark.parametrize(
    ("library", "launch", "asked", "workers"),
    [
        ("Open MPI", f"srun --mpi=pmix -n 3 {FUTURES}", None, 2),
        ("Open MPI", f"mpiexec --oversubscribe -n 3 {FUTURES}", None, 2),
        ("Open MPI", f"salloc -n 3 mpiexec {FUTURES}", None, 2),
        ("Open MPI", "python", None, None),
        ("Open MPI", "python", 3, 3),
        ("Open MPI", "salloc -n 3 python", 2, 2),
        ("MPICH", f"srun --mpi=pmi2 -n 3 {FUTURES}", None, 2),
        ("MPICH", f"SLURM_MPI_TYPE=none salloc -n 3 mpiexec {FUTURES}", None, 2),
        ("MPICH", "srun --mpi=none -n 1 python", 2, 2),
    ],
)
def test_a_script_under_every_schedule(shell, tmp_path, library, launch, asked, workers):
    (tmp_path / "script.py").write_text(EVERY_SCHEDULE.format(workers=asked))
    ran = shell(f"{launch} script.py", library)
    assert ran.code == 0 and ran.out.startswith(library), ran
    assert workers in (None, int(ran.out.split()[-1]))


@pytest.mark.parametrize(
    ("library", "launch", "executor"),
    [
        ("Open MPI", "srun --mpi=pmix -n 3", "mpi"),
        ("Open MPI", "mpiexec --oversubscribe -n 3", "mpi"),
        ("Open MPI", "", "mpi"),
        ("MPICH", "srun --mpi=pmi2 -n 3", "mpi"),
        ("Open MPI", "srun --mpi=pmix -n 1 -c 2", "loky"),
        ("Open MPI", "salloc -n 3", "sequential"),
    ],
)
def test_the_command(shell, library, launch, executor):
    ran = shell(f"{launch} {COMMAND} --executor {executor}", library)
    assert is_the_commands_result(ran), ran


def test_each_job_of_an_array_makes_its_run(shell, tmp_path):
    shell(f"sbatch --wait --array=1-2 -n 2 --wrap '{COMMAND} > $SLURM_ARRAY_TASK_ID.json'")
    for name in ("1.json", "2.json"):
        assert is_the_commands_result(Ran(0, (tmp_path / name).read_text(), ""))


def test_the_command_runs_in_an_interactive_shell_of_several_tasks(shell, tmp_path):
    (tmp_path / "typed").write_text(f"[ $SLURM_PROCID != 0 ] || {COMMAND} > out 2> err; exit")
    shell("script -qec 'srun -n 3 --pty bash typed' /dev/null < <(sleep 20 2> /dev/null)")
    ran = Ran(0, (tmp_path / "out").read_text(), (tmp_path / "err").read_text())
    assert is_the_commands_result(ran) and "srun" not in ran.err


def test_tasks_that_a_script_gives_their_own_work_run_with_a_warning(shell):
    ran = shell(f"srun -n 2 bash -c '{COMMAND.replace('seed 1', 'seed $SLURM_PROCID')}; exit'")
    assert ran.out.count('"nfev"') == 2 and ran.err.count("each makes a run of its own") == 1


@pytest.mark.parametrize(
    ("library", "line", "advice"),
    [
        ("Open MPI", f"srun --mpi=pmix -n 3 {COMMAND}", "srun started 3 ranks"),
        ("MPICH", f"srun --mpi=pmi2 -n 3 {COMMAND} --executor loky", "srun started 3 ranks"),
        ("MPICH", f"srun --mpi=none -n 3 {COMMAND} --executor mpi", "`srun --mpi=pmi2`"),
        ("MPICH", f"srun --mpi=none -n 3 {FUTURES} script.py", "`srun --mpi=pmi2`"),
        ("Open MPI", "srun --mpi=pmix -n 3 python script.py", FUTURES),
        ("Open MPI", f"{BINS['MPICH']}/mpiexec -n 2 {COMMAND} --executor mpi", "came with Open"),
    ],
    ids=["no executor", "loky", "command cut off", "script cut off", "copies", "another mpiexec"],
)
def test_a_wrong_launch_is_refused(shell, tmp_path, library, line, advice):
    (tmp_path / "script.py").write_text("import support; print(support.run(executor='mpi'))")
    ran = shell(line, library)
    assert ran.code in (1, 2, 3, 137) and not ran.out and advice in ran.err, ran
    assert ran.err.count("fpso: error") == (COMMAND in line)


@pytest.mark.parametrize(
    ("library", "launch"),
    [
        ("Open MPI", f"srun --mpi=pmix -n 2 {FUTURES}"),
        ("Open MPI", f"mpiexec --oversubscribe -n 2 {FUTURES}"),
        ("Open MPI", "python"),
        ("MPICH", f"srun --mpi=pmi2 -n 2 {FUTURES}"),
    ],
)
def test_a_program_that_calls_mpi_init(shell, tmp_path, library, launch):
    mpi_program.build(tmp_path, shutil.which("mpicc", path=f"{BINS[library]}:/usr/bin"))
    own = "--oversubscribe -H localhost:2" if library == "Open MPI" else "-launcher fork"
    (tmp_path / "script.py").write_text(
        "from mpi_program import ranks_seen\n"
        f"print(ranks_seen('./solver', 'mpi'), ranks_seen('mpiexec {own} -n 2 ./solver', 'mpi'))\n"
        "print(ranks_seen('./solver', 'sequential'))"
    )
    ran = shell(f"{launch} script.py", library)
    assert ran.out == "1 2\n1\n", ran


# Each worker notes its job's resources once. While `hold` exists, one evaluation waits.
WATCHED = """if not hasattr(time, "noted"):
        time.noted = True
        os.system("echo $SLURM_JOB_ID $SLURM_STEP_NUM_TASKS $SLURM_CPUS_PER_TASK >> workers")
    if fpso.evaluation().id == 100 and Path("hold").exists():
        Path("hold").unlink()
        time.sleep(1000)
    time.sleep(0.02)"""


@pytest.fixture
def chain(shell, tmp_path):
    """Copies the examples. The function waits for their last job, and gives the jobs' ids."""
    shutil.copytree(TESTS.parent / "docs" / "examples", tmp_path, dirs_exist_ok=True)
    source = tmp_path / "cluster_run.py"
    source.write_text("import os\n" + source.read_text().replace("time.sleep(0.005)", WATCHED))

    def finish():
        eventually(lambda: not shell("sleep 1; squeue --noheader").out, 300)
        return sorted({line.split()[0] for line in lines(tmp_path / "workers")}, key=int)

    return finish


def assert_sequential_bits(folder):
    assert (folder / "result.json").exists(), [lines(out) for out in folder.glob("slurm-*.out")]
    unbroken = fpso.minimize(lambda x: ((x - 1) ** 2).sum(), [(-5, 5)] * 4, seed=1, evaluations=600)
    assert outcome(json.loads((folder / "result.json").read_text())) == outcome(unbroken)


def test_the_job_script_through_its_own_time_limit_keeps_its_resources(shell, tmp_path, chain):
    flags = "-n 3 -c 2 -p other -t 30 --mem-per-cpu 200 -C fast -J mine"
    assert shell(f"RUN_SECONDS=5 sbatch {flags} job.slurm").code == 0
    jobs = chain()
    assert len(jobs) >= 2
    assert_sequential_bits(tmp_path)
    asked = shell(f"squeue --noheader -t all -j {','.join(jobs)} -o '%C %c %P %l %m %f %j %T'")
    assert asked.out.splitlines() == ["6 2 other 30:00 200M fast mine COMPLETED"] * len(jobs)
    assert {line.split(maxsplit=1)[1] for line in lines(tmp_path / "workers")} == {"3 2"}


@pytest.mark.parametrize("sender", ["scancel", "the time limit"])
def test_the_job_script_through_a_sigterm(shell, tmp_path, chain, sender):
    (tmp_path / "hold").touch()
    # SLURM looks at the limits every 30 s, and then warns the jobs that are due before the next.
    limit = "-t 2 --signal=TERM@70" if sender == "the time limit" else ""
    # The next job goes by the script's warning, which must leave it time to run.
    shell("sed -i s/TERM@300/TERM@10/ job.slurm")
    job = shell(f"sbatch --parsable -n 3 {limit} job.slurm").out.strip()
    eventually(lambda: not (tmp_path / "hold").exists())
    if sender == "scancel":
        shell(f"scancel --signal=TERM {job}")
    assert len(chain()) == 2
    assert_sequential_bits(tmp_path)


def test_a_cancelled_job_ends_the_chain_and_can_be_taken_up(shell, tmp_path, chain):
    (tmp_path / "hold").touch()
    job = shell("sbatch --parsable -n 3 job.slurm").out.strip()
    eventually(lambda: not (tmp_path / "hold").exists())
    shell(f"scancel {job}")
    assert chain() == [job] and not (tmp_path / "result.json").exists()
    shell("sbatch -n 4 job.slurm")
    assert len(chain()) == 2
    assert_sequential_bits(tmp_path)

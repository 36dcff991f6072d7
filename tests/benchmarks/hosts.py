"""The MPI executor across hosts: network namespaces, joined by a bridge, that this script makes.

It needs root and `ip`. Shared memory is turned off, so every message crosses the virtual network.
"""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

from harness import classic, table

import executors
import problems

ADDRESSES = ["10.213.0.1", "10.213.0.2", "10.213.0.3"]
PREFIX = f"fpso{os.getpid()}-"


def ip(*words):
    subprocess.run(["ip", *words], check=True)


@contextlib.contextmanager
def network():
    """A namespace for each host, and one for the switch. The machine's own network is untouched."""
    with contextlib.ExitStack() as stack:
        for name in ("switch", *ADDRESSES):
            ip("netns", "add", PREFIX + name)
            stack.callback(ip, "netns", "delete", PREFIX + name)
        switch = "-n", PREFIX + "switch"
        ip(*switch, "link", "add", "bridge0", "up", "type", "bridge")
        for i, address in enumerate(ADDRESSES):
            host, far_end = ("-n", PREFIX + address), ("name", "eth0", "netns", PREFIX + address)
            ip(
                *switch,
                "link",
                "add",
                f"port{i}",
                "up",
                "master",
                "bridge0",
                "type",
                "veth",
                "peer",
                *far_end,
            )
            ip(*host, "address", "add", f"{address}/24", "dev", "eth0")
            ip(*host, "link", "set", "eth0", "up")
            ip(*host, "link", "set", "lo", "up")
        yield


def write_launcher():
    """It stands in for ssh: it runs a command in a host's namespace, under that host's name."""
    path = Path("enter").resolve()
    path.write_text(
        '#!/bin/sh\nwhile [ "${1#-}" != "$1" ]; do shift; done\nhost=$1; shift\n'
        f'exec ip netns exec {PREFIX}$host unshare --uts sh -c "hostname $host; $*"\n'
    )
    path.chmod(0o755)
    return path


def received_bytes():
    (line,) = (
        line for line in Path("/proc/self/net/dev").read_text().splitlines() if "eth0" in line
    )
    return int(line.split(":")[1].split()[0])


def on_the_ranks():
    rows = []
    schedules = {
        "`par_list`": executors.par_list(),
        "`chunked(speeds=[3, 1])`": executors.chunked(speeds=[3, 1]),
        "`islands(4, sync_every=10)`": executors.islands(4, sync_every=10),
        "`asynchronous`, then replayed": executors.asynchronous(),
    }
    with executors.MPI() as pool:
        where = executors.map(
            lambda _: socket.gethostname(), range(2), pool, executors.chunked(speeds=[1, 1])
        )
        assert len({socket.gethostname(), *where}) == 3, where
        for name, schedule in schedules.items():
            before = received_bytes()
            far = classic(problems.get("f8"), iterations=50, executor=pool, schedule=schedule)
            crossed = received_bytes() - before
            again = (
                schedule if far.arrivals is None else executors.asynchronous(replay=far.arrivals)
            )
            near = classic(problems.get("f8"), iterations=50, schedule=again)
            rows.append((name, far.swarm == near.swarm, f"{crossed / 1e3:,.0f}"))
    print(json.dumps(rows))


def hosts():
    if os.geteuid() != 0 or not shutil.which("ip"):
        print("\nhosts: not run, because making network namespaces needs root and `ip`")
        return
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    with network():
        enter = write_launcher()
        launch = f"{mpiexec} -launcher ssh -launcher-exec {enter} -iface eth0"
        command = f"{launch} -hosts {','.join(ADDRESSES)} -n 3 {sys.executable}"
        command += f" -m mpi4py.futures {__file__}"
        over_tcp = {"FI_PROVIDER": "tcp", "UCX_TLS": "tcp,self", "MPIR_CVAR_NOLOCAL": "1"}
        out = subprocess.check_output(
            [enter, ADDRESSES[0], command], env=os.environ | over_tcp, timeout=300
        )
    rows = json.loads(out)
    header = ["", "same bits as sequential", "kB received by the coordinator"]
    table("MPI on three hosts, f8, 50 iterations", header, rows)
    assert all(same for _, same, _ in rows)


SECTIONS = [hosts]

if __name__ == "__main__":
    on_the_ranks()

"""Hosts on one machine, for running ranks over a real network: a namespace for each, on a bridge. It needs root.

The bridge has a namespace of its own too, so the machine's network is not touched. A host has its own name, and all
but the first find an empty folder in place of the `private` one.
"""

import json
import os
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

SUBNET = "10.77.0"
MPICH_OVER_TCP = {"MPIR_CVAR_NOLOCAL": "1", "MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp"}
# In place of ssh. The launchers give it some options, a host, and a command for that host's shell.
_AGENT = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
number=${{1##*.}}
shift
[ "$number" = 1 ] || hide={hide}
exec ip netns exec {name}-$number unshare --uts --mount sh -c "hostname host$number && ${{hide:-true}} && cd / && $*"
"""


class Mpi(NamedTuple):
    """An installation, with bin/mpiexec and lib/libmpi.so under its prefix."""

    prefix: Path

    @property
    def is_open_mpi(self) -> bool:
        return (self.prefix / "bin" / "ompi_info").exists()

    @property
    def title(self) -> str:
        return "Open MPI" if self.is_open_mpi else "MPICH"

    def environment(self) -> dict[str, str]:
        """With shared memory switched off."""
        library = {"MPI4PY_LIBMPI": str(min((self.prefix / "lib").glob("libmpi.so.*")))}
        return library | ({} if self.is_open_mpi else MPICH_OVER_TCP | {"FI_TCP_IFACE": "eth0"})

    def launcher(self, addresses: Sequence[str], agent: Path) -> list[str]:
        mpiexec, hosts = [str(self.prefix / "bin" / "mpiexec"), "-n", str(len(addresses))], ",".join(addresses)
        if not self.is_open_mpi:
            return [*mpiexec, "-hosts", hosts, "-launcher", "ssh", "-launcher-exec", str(agent), "-iface", "eth0"]
        mpiexec += [
            "--allow-run-as-root",
            "--host",
            hosts,
            "--bind-to",
            "none",
            "--prtemca",
            "plm_ssh_agent",
            str(agent),
        ]
        return [*mpiexec, "--mca", "pml", "ob1", "--mca", "btl", "tcp,self", "-x", "MPI4PY_LIBMPI", "-x", "PYTHONPATH"]


def is_possible() -> bool:
    return os.geteuid() == 0 and all(map(shutil.which, ("ip", "unshare")))


class Network:
    """Hosts are numbered from 0, as their ranks are."""

    def __init__(self, name: str, count: int, agent: Path) -> None:
        self.name, self.count, self._agent = name, count, agent

    def _namespace(self, host: int | None) -> str:
        return f"{self.name}-{'bridge' if host is None else host + 1}"

    def ip(self, host: int | None, arguments: str) -> str:
        command = ["ip", "-n", self._namespace(host), *arguments.split()]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    def start(self, mpi: Mpi, command: Sequence[str | Path], ranks: int | None = None, **options) -> subprocess.Popen:
        """One rank on each host, with one thread."""
        addresses = [f"{SUBNET}.{host + 1}" for host in range(ranks or self.count)]
        words = [*mpi.launcher(addresses, self._agent), *map(str, command)]
        own = ["ip", "netns", "exec", self._namespace(0), "unshare", "--uts", "sh", "-c"]
        environment = {"PYTHONPATH": ""} | os.environ | mpi.environment() | {"OMP_NUM_THREADS": "1"}
        options["env"] = environment | options.get("env", {})
        return subprocess.Popen([*own, f"hostname host1 && exec {shlex.join(words)}"], text=True, **options)

    def bytes_sent(self, host: int) -> int:
        return json.loads(self.ip(host, "-json -statistics link show eth0"))[0]["stats64"]["tx"]["bytes"]

    def cut_link(self, host: int) -> None:
        """Its packets vanish without an answer."""
        self.ip(None, f"link set port{host} nomaster")

    def processes(self, host: int) -> list[int]:
        listed = subprocess.run(["ip", "netns", "pids", self._namespace(host)], capture_output=True, text=True).stdout
        return list(map(int, listed.split()))

    def _remove(self, host: int | None) -> None:
        subprocess.run(f"ip netns pids {self._namespace(host)} | xargs -r kill -9", shell=True, capture_output=True)
        subprocess.run(["ip", "netns", "delete", self._namespace(host)], check=True)

    def _add(self, host: int | None, cleanup: ExitStack) -> None:
        subprocess.run(["ip", "netns", "add", self._namespace(host)], check=True)
        cleanup.callback(self._remove, host)
        self.ip(host, "link set lo up")

    def _plug_in(self, host: int, delay: float) -> None:
        if delay:
            self._add_slow_wire(host, delay)
        else:
            self.ip(None, f"link add port{host} mtu 9000 type veth peer name end{host} mtu 9000")
        self.ip(None, f"link set end{host} netns {self._namespace(host)} name eth0")
        self.ip(None, f"link set port{host} master bridge0 up")
        self.ip(host, f"address add {SUBNET}.{host + 1}/24 dev eth0")
        self.ip(host, "link set eth0 up")
        if delay:  # vde's pipes block for good once both directions are full, so little may be in flight
            self.ip(host, f"route replace {SUBNET}.0/24 dev eth0 window 16000")

    def _add_slow_wire(self, host: int, delay: float) -> None:
        """Two taps with vde's wirefilter between them, which needs no netem in the kernel."""
        wire = f"dpipe vde_plug tap://port{host} = wirefilter -d {1000 * delay:g} = vde_plug tap://end{host}"
        command = ["ip", "netns", "exec", self._namespace(None), *wire.split()]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while not all(f"{end}{host}:" in self.ip(None, "link") for end in ("port", "end")):
            if process.poll() is not None:
                raise RuntimeError(f"`{wire}` failed")
            time.sleep(0.02)


@contextmanager
def network(hosts: int, private: Path | None = None, delay: float = 0.0) -> Iterator[Network]:
    """`delay` is in seconds each way, on the link of every host but the first."""
    with ExitStack() as cleanup:
        agent = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "agent")
        made = Network(f"chebyqmc{os.getpid()}", hosts, agent)
        hide = f"mount -t tmpfs none {shlex.quote(str(private))}" if private else "true"
        agent.write_text(_AGENT.format(name=made.name, hide=shlex.quote(hide)))
        agent.chmod(0o755)
        made._add(None, cleanup)
        made.ip(None, "link add bridge0 up type bridge")
        for host in range(hosts):
            made._add(host, cleanup)
            made._plug_in(host, delay * bool(host))
        yield made

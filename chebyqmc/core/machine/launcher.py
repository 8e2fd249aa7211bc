"""What a launcher such as mpiexec or srun tells its processes through the environment, and how it is ended."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class _Launcher(NamedTuple):
    """The names of the variables that it sets."""

    rank: str | None
    size: str | None = None
    size_on_node: str | None = None
    channel: tuple[str, ...] = ()  # by which MPI finds the launcher

    @property
    def variables(self) -> list[str]:
        return [name for name in (self.rank, self.size, self.size_on_node, *self.channel) if name]


_PMI = _Launcher("PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS", ("PMI_FD", "PMI_JOBID"))  # MPICH, Intel MPI, srun
_PMIX = _Launcher("PMIX_RANK", channel=("PMIX_NAMESPACE",))
# The first that is found counts. Most come before srun, since mpiexec in a Slurm job starts its own daemons by srun.
_LAUNCHERS = (
    _Launcher("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", channel=("PMIX_NAMESPACE",)),
    _PMI,
    _Launcher("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    _Launcher("PMI_ID", None, "MPI_LOCALNRANKS", ("PMI_PORT",)),  # mpiexec -pmi-port
    _PMIX,
    _Launcher(None, "SLURM_STEP_NUM_TASKS"),  # SLURM_PROCID is no sign of srun: a batch script has it too
    _Launcher("PALS_RANKID", None, "PALS_LOCAL_SIZE", ("PALS_APID",)),  # Cray's mpiexec
    _Launcher("ALPS_APP_PE"),  # Cray's aprun
)
_MPIEXEC = re.compile(rb"\((mpiexec|mpirun|prterun|orterun)[\w.]*\)")
_KILL_AFTER_A_WAIT = """
import select, signal, sys
if not select.select([launcher := int(sys.argv[1])], [], [], 10)[0]:
    signal.pidfd_send_signal(launcher, signal.SIGKILL)
"""
LAUNCH_VARIABLES = tuple(sorted({name for launcher in _LAUNCHERS for name in launcher.variables}))


@dataclass(frozen=True)
class Launch:
    copies: int = 1  # of this program; the fewest that there can be, unless `counted`
    counted: bool = True  # some launchers give only a rank, and then only MPI knows the number

    @property
    def is_alone(self) -> bool:
        return self.counted and self.copies == 1


def environment_count(name: str | None) -> int | None:
    text = os.environ.get(name, "").split(",")[0].strip() if name else ""
    return int(text) if text.isdecimal() else None


def find_launch() -> Launch:
    inherited = _batch_script_environment()
    for launcher in _LAUNCHERS:
        if all(os.environ.get(name) == inherited.get(name) for name in launcher.variables):
            continue
        if _is_set_by_srun(launcher):  # perhaps by an earlier srun, whereas each srun renews its own variable
            continue
        if size := environment_count(launcher.size):
            return Launch(size)
        if (rank := environment_count(launcher.rank)) is not None:
            return Launch(max(rank + 1, environment_count(launcher.size_on_node) or 1), counted=False)
    return Launch()


def _is_set_by_srun(launcher: _Launcher) -> bool:
    """Under --mpi=pmix or --mpi=pmi2. An mpiexec may inherit Slurm's JOB.STEP, but then counts the node's ranks too."""
    if "SLURM_STEP_NUM_TASKS" not in os.environ:
        return False
    if launcher is _PMI:
        return bool(re.fullmatch(r"\d+\.\d+", os.environ.get("PMI_JOBID", ""))) and "MPI_LOCALNRANKS" not in os.environ
    return launcher is _PMIX and os.environ.get("PMIX_NAMESPACE", "").startswith("slurm.")


def _batch_script_environment() -> dict[str, str]:
    """The variables with which Slurm started the batch script that we are part of, if no srun has come between.

    A job inherits the environment of its submission, and so the variables of any launcher that it was submitted under.
    """
    if (task := environment_count("SLURM_TASK_PID")) is None:
        return {}
    with suppress(OSError, IndexError):
        process = Path(f"/proc/{task}")
        parent = Path("/proc", (process / "stat").read_bytes().rpartition(b")")[2].split()[1].decode())
        # Slurm runs a copy named slurm_script. After an `exec` only the title of its parent, [JOB.batch], tells.
        if any(re.search(rb"/slurm_script\0|\.batch\]", (one / "cmdline").read_bytes()) for one in (process, parent)):
            entries = os.fsdecode((process / "environ").read_bytes()).split("\0")
            return dict(entry.partition("=")[::2] for entry in entries)
    return {}


def end_launcher_soon() -> None:
    """An mpiexec waits for ever for a node that is cut off. Ours is killed, if it has not ended in 10 seconds."""
    with suppress(OSError, AttributeError):
        process = os.getppid()
        while process > 1 and not _MPIEXEC.search(status := Path(f"/proc/{process}/stat").read_bytes()):
            process = int(status.rpartition(b")")[2].split()[1])
        if process > 1:
            command = [sys.executable, "-I", "-S", "-c", _KILL_AFTER_A_WAIT, str(launcher := os.pidfd_open(process))]
            nothing = subprocess.DEVNULL
            subprocess.Popen(
                command, stdin=nothing, stdout=nothing, stderr=nothing, pass_fds=[launcher], start_new_session=True
            )

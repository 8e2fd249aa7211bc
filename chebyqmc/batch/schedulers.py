"""All that differs between Slurm and PBS (OpenPBS and PBS Professional)."""

import re
import shutil
import subprocess
import sys
from abc import ABC, abstractmethod
from pathlib import Path

from chebyqmc.batch.resources import Resources
from chebyqmc.batch.shell import job_name, quote
from chebyqmc.errors import InputError


class Scheduler(ABC):
    name: str
    program: str
    prefix: str  # of a directive
    job_number: str  # in bash: 1 in the first job, 2 once it has been requeued, and so on
    point_number: str  # in bash: the index in the array

    @abstractmethod
    def directives(self, name: str, resources: Resources, points: int) -> list[str]:
        """More than one point makes an array."""

    @abstractmethod
    def launcher(self, resources: Resources) -> list[str]: ...

    @abstractmethod
    def requeue(self, script: Path, points: int) -> str:
        """The bash that queues this job, or this job of the array, again."""

    def submit_options(self, script: Path) -> list[str]:
        return []

    def submit(self, script: Path) -> str:
        """Returns the job's id. The scheduler's log goes into the script's folder."""
        if (program := shutil.which(self.program)) is None:
            raise InputError(f"{self.program} was not found. Submit from a login node, or see the script by --dry-run.")
        command = [str(Path(program).absolute()), *self.submit_options(script), f"./{script.name}"]
        reply = subprocess.run(
            command, cwd=script.parent, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
        if reply.returncode:
            reason = " ".join((reply.stderr or reply.stdout).split())
            raise InputError(f"{self.program} refused the job: {reason}. See what was asked for with --dry-run.")
        # A site may print notices around the id, and Slurm adds ;cluster to it.
        ids = re.findall(r"(?m)^(?:Submitted batch job )?([0-9]+(?:\[\])?(?:\.\S+)?)(?:;\S+)?\s*$", reply.stdout)
        return ids[-1] if ids else reply.stdout.strip()


class Slurm(Scheduler):
    name, program, prefix = "slurm", "sbatch", "#SBATCH"
    job_number = "$((${SLURM_RESTART_COUNT:-0} + 1))"
    point_number = "${SLURM_ARRAY_TASK_ID:-1}"

    def submit_options(self, script: Path) -> list[str]:
        """Slurm reads the log's whole path as a pattern: % begins a symbol, unless a backslash turns them all off."""
        folder, name = str(script.parent.resolve()), job_name(Path(script.stem).stem)
        if "\\" in folder:
            return ["--parsable", f"--output={folder}/{name}.log".replace("\\", "\\\\")]
        return ["--parsable", *[f"--output={folder.replace('%', '%%')}/{name}.%j.log"] * ("%" in folder)]

    def directives(self, name: str, resources: Resources, points: int) -> list[str]:
        options = {
            "job-name": name,
            "array": f"1-{points}" if points > 1 else None,
            "nodes": resources.nodes,
            "ntasks": resources.ranks,
            "ntasks-per-node": resources.ranks_per_node,
            "cpus-per-task": resources.threads,
            "mem": f"{resources.megabytes}M",
            "time": resources.times.clock,
            "account": resources.account,
            "partition": resources.partition,
            "output": f"{name}.{'%A_%a' if points > 1 else '%j'}.log",
            "open-mode": "append",
        }
        return [*(f"--{option}={value}" for option, value in options.items() if value), "--requeue"]

    def launcher(self, resources: Resources) -> list[str]:
        # Some versions of srun do not inherit --cpus-per-task from the job.
        return ["srun", f"--cpus-per-task={resources.threads}", "--kill-on-bad-exit"]

    def requeue(self, script: Path, points: int) -> str:
        # The plain id of one job of an array is also the id of the whole array.
        job = "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}" if points > 1 else "$SLURM_JOB_ID"
        return f'scontrol requeue "{job}"'


class Pbs(Scheduler):
    name, program, prefix = "pbs", "qsub", "#PBS"
    job_number = "${CHEBYQMC_JOB:-1}"
    point_number = "${CHEBYQMC_POINT:-${PBS_ARRAY_INDEX:-1}}"

    def directives(self, name: str, resources: Resources, points: int) -> list[str]:
        ranks, threads = resources.ranks_per_node, resources.threads
        chunk = f"ncpus={ranks * threads}:mpiprocs={ranks}:ompthreads={threads}:mem={resources.megabytes}mb"
        options = [
            ("-N", name),
            ("-J", f"1-{points}" if points > 1 else None),
            ("-l", f"select={resources.nodes}:{chunk}"),
            ("-l", "place=scatter" if resources.nodes > 1 else None),
            ("-l", f"walltime={resources.times.clock}"),
            ("-A", resources.account),
            ("-q", resources.partition),
            ("-S", "/bin/bash"),
            ("-j", "oe"),
            ("-r", "y"),
        ]
        return [f"{option} {value}" for option, value in options if value]

    def launcher(self, resources: Resources) -> list[str]:
        own = Path(sys.executable).with_name("mpiexec")  # a PBS job does not inherit PATH
        return [str(own) if own.exists() else "mpiexec", "-n", str(resources.ranks)]

    def requeue(self, script: Path, points: int) -> str:
        """qrerun is for operators only, so the job submits a successor: a plain job, even if it is in an array."""
        folder, name = quote(script.parent), quote(f"./{script.name}")
        if points == 1:
            return f'cd {folder} && qsub -v "CHEBYQMC_JOB=$((job + 1))" {name}'
        variables = '"CHEBYQMC_JOB=$((job + 1)),CHEBYQMC_POINT=$point"'
        return f"cd {folder} && successor=$(grep -av '^#PBS -J' {name}) && qsub -v {variables} <<<\"$successor\""


def choose_scheduler(name: str | None, dry_run: bool) -> Scheduler:
    """Slurm comes first, since it often brings a qsub of its own."""
    schedulers = [Slurm(), Pbs()]
    for scheduler in schedulers:
        if scheduler.name == name or (name is None and shutil.which(scheduler.program)):
            return scheduler
    if dry_run:
        return schedulers[0]
    raise InputError("neither sbatch nor qsub was found. Submit from a login node, or see the script by --dry-run.")

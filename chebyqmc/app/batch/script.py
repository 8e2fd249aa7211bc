"""The job script: its text, and its place beside the results."""

import os
import shlex
import sys
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from chebyqmc.app.batch.resources import Resources
from chebyqmc.app.batch.scheduler import Reply, Scheduler
from chebyqmc.app.batch.shell import job_name, join, quote
from chebyqmc.app.batch.work import Work
from chebyqmc.core.machine import LAUNCH_VARIABLES
from chebyqmc.errors import InputError
from chebyqmc.io.files import write_atomically

_HEADING = "#!/bin/bash\n# Written by chebyqmc submit.\n"
_BODY = """\
{directives}

set -e  # a set-up line that fails ends the job
cd {folder}
# A launcher's variables, inherited from where the job was submitted, would pass for a launch of our own.
unset {launch_variables}
export {exports}
{setup}set +e

job={job_number}
most_jobs={most_jobs}
{summary}
progress() {{
    grep -Es '^  "(iterations|solver)":' "$summary" ||
        cksum -- "${{summary%.json}}".{{setup.npz,h5}} 2>/dev/null
    cksum -- "${{summary%.json}}"_runs/*.{{setup.npz,csv}} 2>/dev/null
}}
before=$(progress)

# The run stops by itself, with a checkpoint, before the time limit. It does so on a signal too.
seconds=$(({run_seconds} - SECONDS))
trap 'signalled=yes' TERM INT USR1
signalled=
{command} \\
    --set "run.wall_time=$((seconds > 1 ? seconds : 1))s"
status=$?

# Only a run that ran out of time, and got further than before, is queued again. It may still be in its set-up.
if ((status)); then
    ((status <= 2 || status == 75)) || echo "error: the run was killed. Submit again with --resume to go on." >&2
    ((status == 75 && SECONDS >= {run_seconds})) || exit $status
else
    grep -q '^  "stopped_by": "wall_time"' "$summary" || exit 0
fi
if [[ $signalled ]]; then
    exit 75
elif [[ $(progress) == "$before" ]]; then
    echo "error: this job had no time for an iteration. Submit again with --resume and a longer --time." >&2
    exit 1
elif ((job >= most_jobs)); then
    echo "Job $job of $most_jobs was the last. To go on, submit again with --resume."
    exit 0
fi
echo "Job $job of at most $most_jobs is out of time; queueing the next."
{requeue}
"""


def script_path(work: Work, scheduler: Scheduler) -> Path:
    return work.output / f"{work.name}.{scheduler.name}.sh"


def write_out(
    work: Work, resources: Resources, scheduler: Scheduler, setup: Sequence[str], launcher: str | None
) -> str:
    """The script. Only the `setup` lines are code; all else from the user is quoted."""
    points = len(work.summaries)
    directives = scheduler.directives(job_name(work.name), resources, points)
    lines = [join([*_launcher(launcher, scheduler, resources), sys.executable, "-P", "-m", "chebyqmc"])]
    lines += [join(work.arguments[:2]), join(work.arguments[2:])]
    summary = f"summary={quote(work.summaries[0])}"
    if work.is_scan:
        lines[-1] += ' --point "$point"'
        names = join(path.name for path in work.summaries)
        summary = f"point={scheduler.point_number}\nsummaries=({names})\n"
        summary += f"summary={quote(work.summaries[0].parent)}/${{summaries[point - 1]}}"
    return _HEADING + _BODY.format(
        directives="\n".join(f"{scheduler.prefix} {directive}" for directive in directives),
        folder=quote(Path.cwd()),
        launch_variables=" \\\n    ".join(textwrap.wrap(" ".join(LAUNCH_VARIABLES), 110)),
        exports=" ".join([f"OMP_NUM_THREADS={resources.threads}", *scheduler.exports]),
        setup="".join(f"{line}\n" for lines in setup for line in lines.splitlines()),
        job_number=scheduler.job_number,
        most_jobs=resources.times.most_jobs,
        summary=summary,
        run_seconds=resources.times.run_seconds,
        command=" \\\n    ".join([" ".join(lines[:2]), lines[2]]),
        requeue=scheduler.requeue(script_path(work, scheduler), resources, points),
    )


def _launcher(given: str | None, scheduler: Scheduler, resources: Resources) -> list[str]:
    if given is None:
        return scheduler.launcher(resources) if resources.ranks > 1 else []
    try:
        return shlex.split(given)
    except ValueError as fault:
        raise InputError(f"--launcher: {str(fault).lower()}; write it as in a shell") from None


def check_unused(work: Work, path: Path, resume: bool) -> None:
    """The script always resumes, so earlier results are taken up only when the user says so."""
    if not resume and (found := [*work.existing, *filter(os.path.lexists, [path])]):
        raise InputError(f"{found[0]} exists. Use --resume to go on, or another folder (-o).")
    with suppress(FileNotFoundError, NotADirectoryError):
        if path.is_dir() or not path.read_bytes().startswith(_HEADING.encode()):
            raise InputError(f"{path} was not written by chebyqmc submit. Rename it, or choose another folder (-o).")


def save_and_submit(text: str, path: Path, scheduler: Scheduler, resources: Resources) -> Reply:
    """A job that is refused, or only tested, leaves the folder's script as it was."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        earlier = path.read_bytes() if path.exists() else None
    except OSError as error:
        raise InputError(f"cannot write in {path.parent}: {error.strerror}. Choose another folder (-o).") from None
    write_atomically(path, os.fsencode(text))

    def put_back() -> None:
        if earlier is None:
            path.unlink()
        else:
            write_atomically(path, earlier)

    try:
        reply = scheduler.submit(path, resources)
    except InputError:
        put_back()
        raise
    if reply.job is None:
        put_back()
    return reply

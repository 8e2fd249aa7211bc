"""`chebyqmc submit`"""

import os
from pathlib import Path
from typing import Any

import click

from chebyqmc.app.cli.options import OUTPUT_PATH, deck_argument, set_option

_COUNT = click.IntRange(1, 10**6)


@click.command("submit")
@deck_argument
@click.option("--scheduler", type=click.Choice(["slurm", "pbs"], case_sensitive=False), help="Default: the one found.")
@click.option("--dry-run", is_flag=True, help="Print the script, and neither save nor submit it.")
@click.option("-o", "--output", type=OUTPUT_PATH, default=".", metavar="DIR", help="Folder for results.")
@set_option
@click.option("--nodes", type=_COUNT, metavar="N", help="Default: 1.")
@click.option("--ranks", type=_COUNT, metavar="N", help="MPI ranks in all. Default: one a node.")
@click.option("--threads", type=click.IntRange(1, 1024), metavar="N", help="In each rank. Default: 1.")
@click.option("--memory", metavar="SIZE", help="For each node, as 800M or 16G. Default: estimated as by check.")
@click.option("--time", metavar="TIME", help="For each job, as 90m or 12:00:00. Default: run.wall_time, or 12h.")
@click.option("--max-jobs", type=_COUNT, default=20, metavar="N", help="Most jobs in a row for one run. Default: 20.")
@click.option("--account", metavar="NAME", help="The account to charge.")
@click.option("--partition", "--queue", metavar="NAME", help="Slurm's partition, or PBS's queue.")
@click.option(
    "--directive",
    multiple=True,
    metavar="OPTION",
    help="An #SBATCH or #PBS line, which replaces ours. May be repeated.",
)
@click.option(
    "--setup", multiple=True, metavar="LINE", help="Bash to run first, as 'module load mpi'. May be repeated."
)
@click.option("--launcher", metavar="COMMAND", help="Starts the ranks. Default: srun on Slurm, mpiexec on PBS.")
@click.option("--vary", metavar="KEY=VALUES", help="Submit a scan, as an array with a job for each point.")
@click.option("--ccsd", is_flag=True, help="Add PySCF's CCSD and CCSD(T) to the scan.")
@click.option("--seeds", type=click.IntRange(2, 1000), metavar="N", help="Submit N independent runs, as an array.")
@click.option("--resume", is_flag=True, help="Go on from existing results.")
def command(deck_path: Path, overrides: tuple[str, ...], output: Path, dry_run: bool, **given: Any) -> None:
    """Submit DECK to Slurm or PBS, and print the job's id.

    The job checkpoints before its time limit, and queues itself again until the target error is met.
    """
    from chebyqmc.app.batch import choose_scheduler, describe_work, resources, script
    from chebyqmc.workflows.nodes import format_nodes, nodes_warnings

    request = resources.JobRequest(
        nodes=given["nodes"],
        ranks=given["ranks"],
        threads=given["threads"],
        megabytes=None if given["memory"] is None else resources.read_megabytes(given["memory"]),
        seconds=None if given["time"] is None else resources.read_seconds(given["time"]),
        most_jobs=given["max_jobs"],
        account=given["account"],
        partition=given["partition"],
    )
    resources.check_request(request)
    work = describe_work(deck_path, overrides, output, given["vary"], given["seeds"], given["ccsd"])
    scheduler = choose_scheduler(given["scheduler"], dry_run)
    request = scheduler.take_directives(request, given["directive"], len(work.summaries))
    path = script.script_path(work, scheduler)
    if not dry_run:
        script.check_unused(work, path, given["resume"])
    planned = resources.plan_resources(request, work.decks)
    if forecast := planned.forecast:
        click.echo(f"Nodes {format_nodes(forecast)}.", err=True)
        for warning in nodes_warnings(forecast):
            click.echo(f"warning: {warning}", err=True)
    text = script.write_out(work, planned, scheduler, given["setup"], given["launcher"])
    if dry_run:
        click.echo(os.fsencode(text), nl=False)
        return
    reply = script.save_and_submit(text, path, scheduler, planned)
    if reply.job is None:
        click.echo(f"{reply.remarks}\nThis was a test: nothing was submitted.", err=True)
        return
    click.echo(f"Submitted {click.format_filename(path)}", err=True)
    click.echo(reply.job)
    if reply.status:
        click.echo(f"error: job {reply.job} ended with status {reply.status}. See its log.", err=True)
        raise SystemExit(reply.status)

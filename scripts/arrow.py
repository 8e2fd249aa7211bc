"""Run Arrow, a heat-bath selected CI, on one thread. Its binary is built elsewhere."""

import json
import os
import re
import signal
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

from peers import ENVIRONMENT, PeerError

# Its users' tuning: about four times faster than its defaults.
SETTINGS = {
    "eps_pt_ratio": 0.01,
    "eps_pt_psto_ratio": 0.01,
    "eps_pt_dtm_ratio": 0.1,
    "hash_integrals": False,
}


class Outcome(NamedTuple):
    energy: float  # with its second-order energy, if that was asked for
    cpu_seconds: float


def timed(command: list, folder: Path, limit: float | None = None, **environment: str) -> tuple[str, float]:
    """A program's output and its CPU seconds, start-up included. Past the `limit` it raises TimeoutExpired."""
    words, environment = list(map(str, command)), os.environ | ENVIRONMENT | environment
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.monotonic()
        process = subprocess.Popen(words, stdout=output, stderr=errors, cwd=folder, env=environment)
        (timer := threading.Timer(limit or threading.TIMEOUT_MAX, process.kill)).start()
        try:
            _, status, usage = os.wait4(process.pid, 0)  # its own time, even while other threads run other programs
        finally:
            timer.cancel()
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        printed, complaints = output.read(), errors.read()
    if limit and process.returncode == -signal.SIGKILL and time.monotonic() - started >= limit:
        raise subprocess.TimeoutExpired(words, limit, printed)
    if process.returncode:
        raise PeerError(f"{command[0]} failed: {printed[-500:]}{complaints[-500:]}")
    return printed, usage.ru_utime + usage.ru_stime


def run_arrow(
    binary: Path, fcidump: Path, described: dict, threshold: float, error: float | None, limit: float | None = None
) -> Outcome:
    """`described` is what `chebyqmc check --json` says of the file. Without an `error` it is variational only."""
    alpha, beta = ([p - 1 for p in described["determinant"][spin]] for spin in ("alpha", "beta"))
    settings = SETTINGS | {"system": "chem", "n_up": len(alpha), "n_dn": len(beta), "occs_up": alpha, "occs_dn": beta}
    settings |= {"eps_vars": [threshold], "eps_vars_schedule": [4 * threshold, 2 * threshold], "var_only": not error}
    settings |= {"time_sym": len(alpha) == len(beta)}
    settings |= {"target_error": error or 1e-4, "chem": {"point_group": described["point_group"]}}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        without_orbital_energies = re.sub(
            r"(?m)^ *\S+ +[1-9]\d* +0 +0 +0\n", "", fcidump.read_text()
        )  # it misreads them
        (folder / "FCIDUMP").write_text(without_orbital_energies)
        (folder / "config.json").write_text(json.dumps(settings))
        seconds = timed([binary], folder, limit)[1]
        results = json.loads((folder / "result.json").read_text())
    (energy,) = results["energy_total" if error else "energy_var"].values()
    return Outcome(next(iter(energy.values()))["value"] if error else energy, seconds)

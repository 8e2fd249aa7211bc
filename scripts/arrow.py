"""Run Arrow, a heat-bath selected CI, on one thread. Its binary is built elsewhere."""

import json
import os
import re
import resource
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from peers import ENVIRONMENT, PeerError

# Its users' tuning: about four times faster than its defaults.
SETTINGS = {
    "eps_pt_ratio": 0.01,
    "eps_pt_psto_ratio": 0.01,
    "eps_pt_dtm_ratio": 0.1,
    "time_sym": True,
    "hash_integrals": False,
}


class Outcome(NamedTuple):
    energy: float  # with its second-order energy, if that was asked for
    cpu_seconds: float


def timed(command: list, folder: Path, limit: float | None = None, **environment: str) -> tuple[str, float]:
    """A program's output and its CPU seconds, start-up included. Past the `limit` it raises TimeoutExpired."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    options = {"cwd": folder, "env": os.environ | ENVIRONMENT | environment, "timeout": limit}
    process = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if process.returncode:
        raise PeerError(f"{command[0]} failed: {process.stdout[-500:]}{process.stderr[-500:]}")
    return process.stdout, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def run_arrow(
    binary: Path, fcidump: Path, described: dict, threshold: float, error: float | None, limit: float | None = None
) -> Outcome:
    """`described` is what `chebyqmc check --json` says of the file. Without an `error` it is variational only."""
    alpha, beta = ([p - 1 for p in described["determinant"][spin]] for spin in ("alpha", "beta"))
    settings = SETTINGS | {"system": "chem", "n_up": len(alpha), "n_dn": len(beta), "occs_up": alpha, "occs_dn": beta}
    settings |= {"eps_vars": [threshold], "eps_vars_schedule": [4 * threshold, 2 * threshold], "var_only": not error}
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

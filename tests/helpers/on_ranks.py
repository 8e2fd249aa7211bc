"""Runs under a real mpiexec, and decks so small that only lowered thresholds make the ranks divide them."""

import importlib
import importlib.util
import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from network import MPICH_OVER_TCP
from small_runs import WATER, finish, launch

MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
needs_mpi = pytest.mark.skipif(
    not (MPIEXEC and importlib.util.find_spec("mpi4py")) and os.environ.get("CI") != "true",
    reason="needs mpi4py and mpiexec",
)
OVER_TCP = MPICH_OVER_TCP | {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "tcp,self", "OMPI_MCA_btl_tcp_if_include": "lo"}
NITROGEN = {"atoms": "N 0 0 0; N 0 0 1.1", "basis": "6-31g", "frozen_core": 2}
HYDROXYL = {"atoms": "O 0 0 0; H 0 0 1", "basis": "6-31g", "multiplicity": 2}
SOLVERS = {
    "selection": {"system": NITROGEN, "method": {"name": "fci", "solver": "selection"}},
    "contraction": {"system": WATER, "method": {"name": "ccmc", "truncation": 4, "solver": "contraction"}},
    "corrected": {"system": WATER, "method": {"name": "mr-ccmc", "correction": True}},
    "dmrg": {"system": WATER, "method": {"name": "fci", "solver": "dmrg"}},
}
_THRESHOLDS = {
    "core.parallel.orders": {"_WORTH_SHARING": 1},
    "core.selection.expectations": {"_WORTH_LOTS": 1000},
    "core.selection.selector": {"_WORTH_RANKS": 5e4},
    "core.selection.shares": {"WORTH_RANKS": 500, "_CHUNK": 512},
    "solvers.cc.amplitudes": {"_AT_ONCE": 3000},
    "solvers.cc.tensors.division": {"_LARGE": 2000},
    "solvers.cc.tensors.product": {"_NARROWEST": {0: 8, 2: 8}},
    "solvers.cc.tensors.sharing": {"_LEAST_ROOM": 1},
    "solvers.dmrg.layout": {"_WORTH_RANKS": 1e5},
    "solvers.qmc.sampling.store": {"_STATES_PER_SHARD": 1},
    "workflows.fci.workflow": {"STAGES_TO_DECIDE": 1},
}
DIVIDING = "import sys, on_ranks, chebyqmc.app.cli\non_ranks.divide_small_problems(setattr)\n"
DIVIDING_COMMAND = [sys.executable, "-c", DIVIDING + "chebyqmc.app.cli.main()"]
HELPERS = os.pathsep.join(
    filter(
        None,
        [
            *(str(Path(__file__).parents[k] / name) for k, name in ((0, ""), (2, "scripts"))),
            os.environ.get("PYTHONPATH"),
        ],
    )
)


def divide_small_problems(assign):
    for module, constants in _THRESHOLDS.items():
        for name, value in constants.items():
            getattr(own := importlib.import_module(f"chebyqmc.{module}"), name)
            assign(own, name, value)


def on_ranks(count, *command, env=None, **options):
    """The exit status, the output and the errors."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": HELPERS} | (env or {})
    return finish(launch(MPIEXEC, "-n", count, *command, env=environment, **options))


def untimed(path):
    """The CSV's lines, the largest amplitudes and the properties."""
    summary = json.loads(path.with_suffix(".json").read_text())
    return (
        [line.rsplit(",", 1)[0] for line in path.read_text().splitlines()],
        summary["amplitudes"],
        summary["properties"],
    )

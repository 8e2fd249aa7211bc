"""Whole runs on several ranks, with one thread each and TCP between them. It needs root, and an idle machine.

    python scripts/ranks.py --mpi PREFIX [--ranks 1,2,8] [CASE ...]

Each rank is on a host of its own, as network.py makes them. CPU time within MPI is left out, so all but the wall time
holds with more ranks than cores. The last table has the constants of chebyqmc/solvers/scaling.py.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from large_cases import CASES as PUBLISHED
from network import Mpi, network
from scipy.optimize import nnls


class Case(NamedTuple):
    deck: dict
    orbitals: int


def _case(system: dict, orbitals: int, method: dict, run: dict, **sections: dict) -> Case:
    return Case({"system": system, "method": method, "run": {"seed": 1, **run}, **sections}, orbitals)


_N2 = {"atoms": "N 0 0 0; N 0 0 1.0977", "basis": "cc-pvtz", "frozen_core": 2}
_C2 = {"atoms": "C 0 0 0; C 0 0 1.2", "basis": "cc-pvdz", "occupation": {"A1g": 4, "A1u": 4, "E1ux": 2, "E1uy": 2}}
_SQUARE = {"atoms": "; ".join(f"H {x * 1.1:g} {y * 1.1:g} 0" for x in range(4) for y in range(5)), "basis": "sto-3g"}
_O3, _FOOF = (PUBLISHED[name].system for name in ("O3/cc-pVDZ", "FOOF/cc-pVDZ"))
_ISOMERS = {"hcn": "H 0 0 -1.066; C 0 0 0; N 0 0 1.153", "hnc": "H 0 0 -0.996; N 0 0 0; C 0 0 1.169"}
CASES = {
    "selection": _case(_N2, 58, {"name": "fci", "solver": "selection"}, {"iterations": 9}),
    "ccsdt": _case(_FOOF, 52, {"name": "ccmc", "truncation": 3, "solver": "contraction"}, {"target_error": 1e-6}),
    "corrected": _case(_O3, 39, {"name": "mr-ccmc", "correction": True}, {"target_error": 1.5e-4}),
    "difference": _case(
        {"basis": "cc-pvdz", "frozen_core": "auto"},
        31,
        {"name": "fci", "solver": "selection"},
        {"target_error": 6e-5},
        species={name: {"atoms": atoms} for name, atoms in _ISOMERS.items()},
        difference={"hnc": 1, "hcn": -1},
    ),
    "increments": _case(_FOOF, 52, {"name": "fci"}, {"target_error": 1e-3}),
    "dmrg": _case(_SQUARE, 20, {"name": "fci", "solver": "dmrg"}, {"iterations": 20}),
    "ccmc": _case(
        _C2,
        28,
        {"name": "mr-ccmc", "solver": "walkers", "core_size": 500},
        {"iterations": 80},
        references={"cas": {"electrons": 8, "orbitals": 8}},
        population={"reference": 6e4},
    ),
    "fciqmc": _case(_C2, 28, {"name": "i-fciqmc", "core_size": 500}, {"iterations": 40}, population={"target": 6e6}),
}


class Measured(NamedTuple):
    """All but the first three are of the busiest rank."""

    ranks: int
    energy: float
    wall: float
    cpu: float
    bytes: float  # beyond the program and the packed integrals
    sent: float  # by its link's own counter
    exchanges: int


def measure(case: Case, mpi: Mpi, ranks: int) -> Measured:
    with tempfile.TemporaryDirectory() as folder, network(ranks) as hosts:
        command = [sys.executable, Path(__file__).with_name("rank_work.py"), json.dumps(case.deck), folder]
        began, process = time.perf_counter(), hosts.start(mpi, command, stdout=subprocess.PIPE)
        output = process.communicate()[0]
        if process.returncode:
            sys.exit(f"failed on {ranks} ranks: {case.deck}")
        wall, found, sent = time.perf_counter() - began, json.loads(output), max(map(hosts.bytes_sent, range(ranks)))
    cpu, held, exchanges = (max(one[key] for one in found["ranks"]) for key in ("cpu", "bytes", "exchanges"))
    integrals = (case.orbitals * (case.orbitals + 1)) ** 2
    return Measured(ranks, found["energy"], wall, cpu, held - integrals, sent, exchanges)


def fitted(rows: list[Measured]) -> list[float]:
    """The shares of the work and of the memory that every rank repeats, and its traffic for each second of work."""
    alone, *others = rows
    ranks = np.array([row.ranks for row in others], float)

    def repeated(shares: list[float]) -> float:
        return float(nnls(((1 - 1 / ranks) / shares)[:, None], 1 - 1 / ranks / shares)[0][0])

    work, memory = (
        repeated([getattr(row, name) / getattr(alone, name) for row in others]) for name in ("cpu", "bytes")
    )
    sent = np.array([row.sent for row in others]) / alone.cpu
    by_each, among_all = nnls(np.column_stack([1 - 1 / ranks, (1 - 1 / ranks) / ranks]) / sent[:, None], sent / sent)[0]
    return [work, memory, by_each, among_all, others[-1].exchanges / alone.cpu]


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--mpi", "prefix", required=True, type=click.Path(exists=True, path_type=Path), help="Holds bin/mpiexec.")
@click.option("--ranks", "counts", default="1,2,4,8,16", help="They begin with 1.")
def main(names: tuple[str, ...], prefix: Path, counts: str) -> None:
    print("| case | ranks | wall s | speed-up | CPU s | share | GB | share | GB sent | exchanges | same energy |")
    results: dict[str, list[Measured]] = {name: [] for name in names or CASES}
    for name, rows in results.items():
        for ranks in map(int, counts.split(",")):
            rows.append(row := measure(CASES[name], Mpi(prefix), ranks))
            print(
                f"| {name} | {ranks} | {row.wall:.0f} | {rows[0].wall / row.wall:.2f} | {row.cpu:.1f} "
                f"| {row.cpu / rows[0].cpu:.3f} | {row.bytes / 1e9:.2f} | {row.bytes / rows[0].bytes:.3f} "
                f"| {row.sent / 1e9:.2f} | {row.exchanges} | {row.energy == rows[0].energy} |",
                flush=True,
            )
    print("\n| case | work repeated | memory repeated | bytes by each | bytes among all | exchanges |")
    for name, rows in results.items():
        print(f"| {name} | {' | '.join(f'{one:.2g}' for one in fitted(rows))} |") if rows[1:] else None


if __name__ == "__main__":
    main()

"""`nevpt2` beside PySCF's, for docs/active-spaces.md. Times are CPU seconds on one thread, without Python's start-up.

Both take the full valence space of AVAS, use the point group, and correlate all the electrons.
"""

import time
from unittest.mock import patch

import click
from multireference import cells
from pyscf import gto, mcscf, mrpt, scf
from pyscf.mcscf import avas
from threadpoolctl import threadpool_limits

import chebyqmc
from chebyqmc.chem.nevpt2 import states

ETHYLENE = "C 0 0 0.667; C 0 0 -0.667; H 0 0.923 1.238; H 0 -0.923 1.238; H 0 0.923 -1.238; H 0 -0.923 -1.238"
CASES = {
    "N2": ("N 0 0 0; N 0 0 1.0977", ["N 2s", "N 2p"]),
    "C2H2": ("C 0 0 0.601; C 0 0 -0.601; H 0 0 1.663; H 0 0 -1.663", ["C 2s", "C 2p", "H 1s"]),
    "C2H4": (ETHYLENE, ["C 2s", "C 2p", "H 1s"]),
}
BASIS = "cc-pvdz"


def ours(atoms: str, labels: list[str]) -> tuple[dict, float, float]:
    """The summary, and the seconds of the whole run and of what follows the CASSCF."""
    marks, prepare = [time.process_time()], states.references_of

    def marked(*arguments: object) -> object:
        marks.append(time.process_time())
        return prepare(*arguments)

    system = {"atoms": atoms, "basis": BASIS, "symmetry": "abelian", "orbitals": {"casscf": {"orbitals": labels}}}
    with patch.object(states, "references_of", marked):
        summary = chebyqmc.run({"system": system, "method": {"name": "nevpt2"}}, threads=1).summary
    return summary, *(time.process_time() - mark for mark in marks)


def theirs(atoms: str, labels: list[str]) -> tuple[float, float, float]:
    started = time.process_time()
    mean_field = scf.RHF(gto.M(atom=atoms, basis=BASIS, symmetry="D2h", verbose=0, max_memory=16000)).run()
    size, electrons, orbitals = avas.avas(mean_field, labels)
    casscf = mcscf.CASSCF(mean_field, size, electrons).run(orbitals, conv_tol=1e-8)
    solved = time.process_time()
    energy = casscf.e_tot + mrpt.NEVPT(casscf).kernel()
    return energy, time.process_time() - started, time.process_time() - solved


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
def main(names: tuple[str, ...]) -> None:
    threadpool_limits(1)
    cells("molecule", "CAS", "less PySCF (mEh)", "NEVPT2", "PySCF", "whole run", "PySCF")
    for name in names or CASES:
        (summary, whole, last), (energy, their_whole, their_last) = ours(*CASES[name]), theirs(*CASES[name])
        space, miss = "({electrons},{size})".format(**summary["active_space"]), 1e3 * (summary["energy"] - energy)
        cells(name, space, f"{miss:+.3f}", *(f"{one:.1f}" for one in (last, their_last, whole, their_whole)))


if __name__ == "__main__":
    main()

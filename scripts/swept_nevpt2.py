"""Does the error of `nevpt2` on a matrix product state hold all of the error? For docs/active-spaces.md.

Spaces that are small enough for the whole CI vector are forced the way of large ones, CASSCF and all. They begin at
eight states a bond, so that they are cut as hard as a large space is. Each reliable result on the way is judged.
"""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import click
from increments import statistics
from multireference import cells

import chebyqmc
from chebyqmc.io.table import read_table
from chebyqmc.workflows.analysis import analyse

FORCED = {
    "chebyqmc.chem.orbitals.casscf.MAX_DETERMINANTS": 0,
    "chebyqmc.chem.nevpt2.states.MAX_FOR_NEVPT2": 0,
    "chebyqmc.chem.nevpt2.swept._FIRST_STATES": 8,
    "chebyqmc.chem.nevpt2.swept._FIRST_SAMPLE": 12,
}
_RING = "; ".join(
    f"H {x} {y} 0" for x, y in ((0, 0), (1.5, 0), (3, 0), (4.5, 0), (0, 1.6), (1.5, 1.6), (3, 1.6), (4.5, 1.6))
)
CASES = {  # the atoms, the basis, the labels and the multiplicity
    "N2, 1.3 Å": ("N 0 0 0; N 0 0 1.3", "cc-pvdz", ["N 2s", "N 2p"], 1),
    "C2H2": ("C 0 0 0.6; C 0 0 -0.6; H 0 0 1.66; H 0 0 -1.66", "cc-pvdz", ["C 2s", "C 2p", "H 1s"], 1),
    "O2": ("O 0 0 0; O 0 0 1.21", "cc-pvdz", ["O 2s", "O 2p"], 3),
    "O3": ("O 0 0 0.441; O 0 1.083 -0.221; O 0 -1.083 -0.221", "cc-pvdz", ["O 2p"], 1),
    "H8 ladder": (_RING, "cc-pvdz", ["H 1s"], 1),
    "H10 chain": ("; ".join(f"H 0 0 {1.4 * k:.1f}" for k in range(10)), "6-31g", ["H 1s"], 1),
    "CrO": ("Cr 0 0 0; O 0 0 1.62", "def2-svp", ["Cr 3d", "Cr 4s", "O 2p"], 5),
    "Mn2 4+, 2.4 Å": ("Mn 0 0 0; Mn 0 0 2.4", "def2-svp", ["Mn 3d"], 7),
}


@click.command(help=__doc__)
@click.option("--target", default=3e-4, show_default=True)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
def main(target: float, names: tuple[str, ...]) -> None:
    cells("system", "CAS", "less exact (mEh)", "misses on the way")
    every = []
    for name in names or CASES:
        atoms, basis, labels, multiplicity = CASES[name]
        system = {"atoms": atoms, "basis": basis, "multiplicity": multiplicity, "charge": 4 * ("4+" in name)}
        system |= {"frozen_core": "auto", "symmetry": "none", "orbitals": {"casscf": {"orbitals": labels}}}
        deck = {"system": system, "method": {"name": "nevpt2"}}
        exact = chebyqmc.run(deck, threads=1).energy
        with ExitStack() as stack:
            for constant, value in FORCED.items():
                stack.enter_context(patch(constant, value))
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            result = chebyqmc.run(deck | {"run": {"seed": 1, "target_error": target}}, output=folder, threads=1)
            table = read_table(folder / "chebyqmc.csv")
        firsts = table.frame.drop_duplicates("level_states").index
        found = (analyse(table.frame[: row + 1], table.metadata) for row in firsts)
        every += (misses := [(one.energy - exact) / one.error for one in found if one.reliable])
        space, miss = "({electrons},{size})".format(**result.summary["active_space"]), 1e3 * (result.energy - exact)
        cells(
            name,
            space,
            f"{miss:+.2f} ± {1e3 * result.error:.2f}" + ", not reliable" * (not result.reliable),
            " ".join(f"{one:+.1f}" for one in misses),
        )
    print(statistics("results", every))


if __name__ == "__main__":
    main()

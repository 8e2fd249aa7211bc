"""Sweep with block2 until its energy is within a target of the exact one, and print that energy and the bond dimension.

Run it with a Python that has block2: FCIDUMP EXACT TARGET. The file's own orbitals and spin are used.
"""

import sys

from pyblock2.driver.core import DMRGDriver, SymmetryTypes

# Bond dimension, sweeps, noise and Davidson's threshold: loose, and with few sweeps, as suits a millihartree.
SCHEDULE = [(50, 4, 1e-4, 1e-5), *((states, 2, 1e-5, 1e-6) for states in (80, 120, 160, 200, 250, 320, 400, 500))]


def main(fcidump: str, exact: float, target: float) -> None:
    driver = DMRGDriver(scratch="block2", symm_type=SymmetryTypes.SU2, n_threads=1, stack_mem=4 << 30)
    driver.read_fcidump(fcidump, pg="c1", iprint=0)
    driver.initialize_system(n_sites=driver.n_sites, n_elec=driver.n_elec, spin=driver.spin, orb_sym=driver.orb_sym)
    operator = driver.get_qc_mpo(h1e=driver.h1e, g2e=driver.g2e, ecore=driver.ecore, iprint=0)
    state = driver.get_random_mps(tag="KET", bond_dim=SCHEDULE[0][0], nroots=1)
    for states, sweeps, noise, threshold in SCHEDULE:
        energy = driver.dmrg(operator, state, sweeps, bond_dims=[states], noises=[noise], thrds=[threshold], iprint=0)
        if energy - exact <= target:
            break
    print(energy, states)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]))

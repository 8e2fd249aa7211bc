"""Sweep every spin with block2 until each gap is within a target of those given, and print the worst miss and the bond
dimension. Run it with a Python that has block2: FCIDUMP TARGET GAP_OF_THE_TRIPLET GAP_OF_THE_QUINTET ...
"""

import sys

from block2_run import SCHEDULE
from pyblock2.driver.core import DMRGDriver, SymmetryTypes


def main(fcidump: str, target: float, gaps: list[float]) -> None:
    driver = DMRGDriver(scratch="block2", symm_type=SymmetryTypes.SU2, n_threads=1, stack_mem=4 << 30)
    driver.read_fcidump(fcidump, pg="c1", iprint=0)
    spins = []
    for spin in range(0, 2 * len(gaps) + 1, 2):
        driver.initialize_system(n_sites=driver.n_sites, n_elec=driver.n_elec, spin=spin, orb_sym=driver.orb_sym)
        operator = driver.get_qc_mpo(h1e=driver.h1e, g2e=driver.g2e, ecore=driver.ecore, iprint=0)
        spins.append((operator, driver.get_random_mps(tag=f"KET{spin}", bond_dim=SCHEDULE[0][0], nroots=1)))
    for states, sweeps, noise, threshold in SCHEDULE:
        settings = {"bond_dims": [states], "noises": [noise], "thrds": [threshold], "iprint": 0}
        singlet, *others = (driver.dmrg(*spin, sweeps, **settings) for spin in spins)
        miss = max(abs(energy - singlet - gap) for energy, gap in zip(others, gaps, strict=True))
        print(miss, states, flush=True)
        if miss <= target:
            break


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), [float(gap) for gap in sys.argv[3:]])

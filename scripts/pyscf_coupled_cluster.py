"""One whole run of PySCF's coupled cluster, for coupled_cluster.py to time. It prints a line of JSON.

Its arguments are a deck's `system` as JSON, the truncation, and a limit in CPU seconds. The thresholds are those that
give 0.1 millihartree, and the faster contractions of pytblis are used if that is installed.
"""

import importlib.util
import json
import sys
import time

from pyscf import cc, gto, scf
from pyscf.cc import rccsdt, rccsdtq


class OutOfTime(Exception):
    """Another iteration would pass the limit."""


def main(system: dict, truncation: int, limit: float) -> None:
    began, iterations = time.process_time(), []
    field = scf.RHF(gto.M(atom=system["atoms"], basis=system["basis"], verbose=0, max_memory=10_000)).run()
    solver = {2: cc.CCSD, 3: rccsdt.RCCSDT, 4: rccsdtq.RCCSDTQ}[truncation](field, frozen=system["frozen_core"])
    if truncation > 2 and importlib.util.find_spec("pytblis"):
        solver.set_einsum_backend("pytblis")
    marks = [time.process_time()]

    def count(_: dict) -> None:
        marks.append(time.process_time())
        iterations.append(marks[-1] - marks[-2])
        if marks[-1] + iterations[-1] > limit:
            raise OutOfTime

    try:
        energy = solver.run(conv_tol=1e-5, conv_tol_normt=1e-3, callback=count).e_tot
    except OutOfTime:
        energy = None
    print(json.dumps({"energy": energy, "iterations": iterations, "start_up": began}))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))

"""One run, and a line of JSON with what each rank computed, held and sent. ranks.py starts this."""

import json
import os
import sys
import time
from functools import partial

import pyscf.scf  # noqa: F401 (it counts as part of the program, and not of the work)

import chebyqmc
import chebyqmc.workflows.calculation
from chebyqmc.core.machine import resident_bytes
from chebyqmc.core.parallel import launched_ranks


def main(deck: str, folder: str) -> None:
    ranks, program = launched_ranks(), resident_bytes()[0]
    if ranks.size > (os.cpu_count() or 1):  # ranks that wait would take the cores from those that work
        os.sched_yield = partial(time.sleep, 3e-4)
    result = chebyqmc.run(json.loads(deck), output=folder, threads=1)
    own = {"cpu": time.process_time(), "bytes": resident_bytes()[1] - program, "sent": 0, "exchanges": 0}
    if ranks.size > 1:
        from chebyqmc.core.parallel.wire import traffic

        own |= {"cpu": own["cpu"] - traffic.cpu_seconds, "sent": traffic.sent_bytes, "exchanges": traffic.exchanges}
    each = ranks.gather(own)
    if ranks.leads:
        print(json.dumps({"energy": result.energy, "ranks": each}))


if __name__ == "__main__":
    main(*sys.argv[1:3])

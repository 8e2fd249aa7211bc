from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.mailbox import Mailbox
from chebyqmc._kernels.walkers import WalkerStore

class Annihilator:
    def __init__(self, seed: int, gap_floor: float, gap_origin: float | None, threads: int) -> None: ...
    def watch(self, mailbox: Mailbox | None, mask: int = 0, bits: int = 0) -> None: ...
    def apply(
        self,
        walkers: WalkerStore,
        mailboxes: Sequence[Mailbox],
        core_inflow: NDArray[np.float64],
        number: int,
        weight: float,
        energy: float,
        shift: float,
    ) -> None: ...

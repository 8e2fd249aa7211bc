"""What more ranks give each solver. With n of them, a run that takes one rank the time T takes

    T [s + (1 - s) / n + (a + b / n)(1 - 1 / n) / bandwidth + e latency log2(n)]

scripts/ranks.py fits the constants to runs of about a minute on 1 to 16 ranks. Longer runs repeat less of their work.
"""

import math
from typing import NamedTuple

BANDWIDTH, LATENCY = 1.25e9, 3e-5  # bytes a second, and seconds: Ethernet of 10 Gb/s
_WORTH_DOUBLING = 1.2  # in speed


class Scaling(NamedTuple):
    """The traffic is that of the busiest rank, for each second of T."""

    repeated_work: float  # s
    repeated_memory: float
    bytes_by_each: float  # a
    bytes_among_all: float  # b
    exchanges: float  # e

    def speed_up(self, ranks: float, threads: int = 1) -> float:
        """Over one rank with as many threads. Those shorten the work, and not the traffic."""
        sent = (self.bytes_by_each + self.bytes_among_all / ranks) * (1 - 1 / ranks)
        waiting = sent / BANDWIDTH + self.exchanges * LATENCY * math.log2(ranks)
        return 1 / (self.repeated_work + (1 - self.repeated_work) / ranks + threads * waiting)

    def memory_share(self, ranks: int) -> float:
        return self.repeated_memory + (1 - self.repeated_memory) / ranks

    def useful_ranks(self, threads: int = 1) -> int:
        """Twice as many would gain little speed."""
        ranks = 1
        while self.speed_up(2 * ranks, threads) > _WORTH_DOUBLING * self.speed_up(ranks, threads):
            ranks *= 2
        return ranks


ON_ONE_RANK = Scaling(1.0, 1.0, 0.0, 0.0, 0.0)
SELECTION = Scaling(0.096, 0.075, 1.4e7, 2.4e7, 17)
CONTRACTION = Scaling(0.13, 0.18, 2e7, 1.5e8, 150)
CORRECTED = Scaling(0.22, 0.58, 1.7e7, 2.5e8, 330)
INCREMENTS = Scaling(0.25, 0.28, 1.4e7, 1.3e8, 220)
DMRG = Scaling(0.42, 0.57, 2.2e7, 5.4e6, 200)
CCMC = Scaling(0.12, 0.41, 7.5e6, 1.3e8, 65)
FCIQMC = Scaling(0.094, 0.24, 5.1e6, 1.3e8, 15)

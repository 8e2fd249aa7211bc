"""What every vector of a run shares: the problem, the core, and the tables that a step reads."""

from dataclasses import dataclass

import numpy as np

from chebyqmc.parallel import Ranks
from chebyqmc.sampling.routes import Sampler
from chebyqmc.selection import TrialVector, off_diagonal_matrix, reference_alone
from chebyqmc.space import Problem


@dataclass(frozen=True)
class StepOptions:
    heat_bath: bool = True
    gap_floor: float = 0.0  # of quasi-Newton steps; zero for plain ones
    semi_stochastic: bool = False
    trial_vector: bool = False


class Tables:
    """The determinants of `core` are always stored. It is the reference alone when no accelerator needs more."""

    def __init__(self, problem: Problem, trial: TrialVector, options: StepOptions, ranks: Ranks, threads: int) -> None:
        self.problem, self.options, self.ranks, self.threads = problem, options, ranks, threads
        self.core = core = trial if options.semi_stochastic or options.trial_vector else reference_alone(problem)
        self.sampler = Sampler(problem, options.heat_bath, options.gap_floor)
        self.connections = core.connections(problem) if options.trial_vector else None
        self.reference_row = int(np.argmax((core.dets == problem.reference).all(axis=1)))
        if options.semi_stochastic:
            matrix = off_diagonal_matrix(problem, core.dets)
            self.core_matrix = (
                matrix.data.astype(np.float32),
                matrix.indices.astype(np.int32),
                matrix.indptr.astype(np.int64),
            )

"""The second-order energy of the excitations that a coupled cluster space leaves out, summed by sampling."""

from chebyqmc.solvers.cc.correction.sampler import Sampler, Tally
from chebyqmc.solvers.cc.correction.terms import vacancies_of

__all__ = ["Sampler", "Tally", "vacancies_of"]

"""What tells one calculation from another."""

import hashlib
import json

import numpy as np

from chebyqmc.deck import Deck
from chebyqmc.plan.plan import Plan


def fingerprint(plan: Plan) -> str:
    """Of the integrals and the references, to the last bit."""
    hamiltonian = plan.system.hamiltonian
    digest = hashlib.sha256(float(hamiltonian.core_energy).hex().encode())
    for array in (hamiltonian.h1e, *hamiltonian.eri, plan.space.occupations):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def calculation_name(deck: Deck, plan: Plan) -> str:
    """The same for runs that differ only in their seed, their length or their search, so that they can be combined."""
    settings = deck.model_dump(mode="json", exclude={"run", "system", "references"}, exclude_none=True)
    identity = [settings, round(plan.reference_energy, 7), plan.space.occupations.shape]
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode())
    digest.update(np.ascontiguousarray(plan.space.occupations).data)
    return "c" + digest.hexdigest()[:15]

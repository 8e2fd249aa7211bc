"""Keeping to one spin. At Ms = S the states of lower spin are absent, and a penalty J S-S+ lifts those of higher spin.

It adds J [S'(S' + 1) - S(S + 1)] to a state of spin S', and nothing to the state wanted. A large J adds noise, so it
is only what puts the others a safe distance above.
"""

from chebyqmc.core.selection import State
from chebyqmc.core.states.kinds import Target, spin_of, with_spin_raised
from chebyqmc.core.states.search import StateSearch

_DISTANCE = 0.05  # in the unit


def penalty_needed(search: StateSearch, target: Target, state: State) -> float:
    steps, spin = 1 + target.spin_flip, spin_of(target.electrons)
    electrons = with_spin_raised(target.electrons, steps, search.hamiltonian.orbitals)
    higher = electrons and search.lowest(Target(electrons, target.irrep, target.lz, spin_flip=False))
    if not higher:
        return 0.0
    unit = search.hamiltonian.energy_unit
    margin = _DISTANCE * unit + 0.2 * abs(state.second_order + higher[0].second_order)
    needed = (state.estimate - higher[0].estimate + margin) / (steps * (2 * spin + steps + 1))
    return max(0.0, round(needed / unit, 4) * unit)

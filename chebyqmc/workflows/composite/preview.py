"""`check` for a composite deck: the plan of each species in the deck's own basis, and the bases that may follow."""

import signal
from collections.abc import Sequence
from typing import Any

from chebyqmc.core.machine import PROGRAM_BYTES, Limits
from chebyqmc.io.deck import Deck
from chebyqmc.workflows.composite.plan import make_plan
from chebyqmc.workflows.composite.records import METHOD, Key
from chebyqmc.workflows.description import FORMAT_VERSION
from chebyqmc.workflows.job import goal_of
from chebyqmc.workflows.preview import preview_deck


def preview_any(deck: Deck, limits: Limits | None = None, signals: Sequence[signal.Signals] = ()) -> dict[str, Any]:
    """On one rank the runs take turns, so the memory is that of the largest."""
    if not deck.is_composite:
        return preview_deck(deck, limits, signals)
    plan, species = make_plan(deck), {}
    target, first = goal_of(deck).target_error, plan.cardinals[0]
    for name, own in plan.species.items():
        share = target and min(target / (abs(own.weight) * len(plan.species) ** 0.5), 1.0)
        found = preview_deck(plan.deck_of(Key(name, METHOD, first), deck.run.seed or 0, share), limits, signals)
        bases = [
            {"basis": own.bases[one].name, "cardinal": one, "functions": own.functions[one]}
            for one in plan.cardinals
            if first
        ]
        species[name] = {
            "weight": None if plan.ladder else own.weight,
            "bases": bases,
            "stem": plan.stem(Key(name, METHOD, 0)),
            **found,
        }
    largest = max(species.values(), key=lambda found: found["memory_bytes"])
    memory = {key: max(found[key] for found in species.values()) for key in largest if key.endswith("memory_bytes")}
    if first:
        from chebyqmc.chem.orbitals import large_basis_bytes

        most = PROGRAM_BYTES + large_basis_bytes(
            max(one.functions[plan.cardinals[-1]] for one in plan.species.values())
        )
        memory |= {key: max(round(most), size) for key, size in memory.items() if key.startswith("raised")}
    seconds, keys = [found["cpu_seconds"] for found in species.values()], plan.in_order(METHOD, first)
    own_warnings = (f"{name}: {text}" for name, found in species.items() for text in found["warnings"])
    return {
        "format_version": FORMAT_VERSION,
        "method": deck.method.name,
        "species": species,
        "left_out": list(plan.left_out),
        **{key: largest[key] for key in ("population", "population_of", "memory_excess", "scaling")},
        "cpu_seconds": None if first or None in seconds else sum(seconds),
        "side_by_side": len(plan.alike(keys[-1], keys)),
        **memory,
        "warnings": [*plan.warnings, *own_warnings],
    }

"""The time and the memory that a deck is foreseen to take on several nodes, from what `check` has found."""

import math
from typing import Any

from chebyqmc.core.machine import PROGRAM_BYTES
from chebyqmc.solvers.scaling import Scaling


def bytes_on_node(found: dict[str, Any], total: str, replicated: str, nodes: int, ranks_per_node: int = 1) -> float:
    """From the forecast under these two keys, unless the solver's measured runs have gained less room."""
    foreseen = (found[total] - found[replicated]) / nodes + ranks_per_node * found[replicated]
    share = Scaling(**found["scaling"]).memory_share(nodes)
    needed = max(foreseen, PROGRAM_BYTES + share * (found[total] - PROGRAM_BYTES))
    return max(needed, min(needed * found["memory_excess"], found[total]))


def on_nodes(found: dict[str, Any], nodes: int, threads: int = 1) -> dict[str, Any]:
    """With one rank on each. Like runs of a composite deck each take a group."""
    scaling, alike = Scaling(**found["scaling"]), found.get("side_by_side", 1)
    groups = min(alike, nodes)
    speed_up = alike / math.ceil(alike / groups) * scaling.speed_up(nodes // groups, threads)
    sampling = bytes_on_node(found, "sampling_memory_bytes", "replicated_memory_bytes", nodes // groups)
    return {
        "nodes": nodes,
        "speed_up": speed_up,
        "seconds": found["cpu_seconds"] and found["cpu_seconds"] / (speed_up * threads),
        "memory_bytes": round(max(sampling, found["set_up_memory_bytes"])),
        "useful_nodes": alike * scaling.useful_ranks(threads),
    }


def format_nodes(plan: dict[str, Any]) -> str:
    seconds = plan["seconds"] or 0
    unit, name = (3600, "hours") if seconds > 7200 else (60, "minutes") if seconds > 120 else (1, "s")
    time = f", very roughly {seconds / unit:,.0f} {name}" * (seconds >= 1)
    return (
        f"foreseen on {plan['nodes']}: {plan['speed_up']:.1f} times the speed of one{time}, "
        f"and {plan['memory_bytes'] / 1e9:,.2f} GB on each"
    )


def nodes_warnings(plan: dict[str, Any]) -> list[str]:
    text = f"More than {plan['useful_nodes']} node(s) will hardly make this run faster, and give only memory."
    return [text] * (plan["nodes"] > plan["useful_nodes"])

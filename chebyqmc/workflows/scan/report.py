"""A scan as text for the terminal."""

import math
from collections.abc import Sequence

from chebyqmc.core.units import PER_HARTREE
from chebyqmc.workflows.scan.binding import Binding
from chebyqmc.workflows.scan.outcome import Outcome, most_states
from chebyqmc.workflows.scan.points import Scan

_UNFINISHED = {
    "wall_time": "out of time",
    "memory": "out of memory",
    "signal": "interrupted",
    "failed": "failed",
    "pending": "pending",
}


def format_table(scan: Scan, outcomes: Sequence[Outcome]) -> str:
    """Energies in hartree."""
    columns = {"energy": "energy", "error": "standard error"}
    if any(outcome.ccsd is not None for outcome in outcomes):
        columns |= {"ccsd": "CCSD", "ccsd_t": "CCSD(T)"}
    width = max(len(scan.key), *(len(point.value) for point in scan.points))
    excited = range(1, most_states(outcomes))
    titles = [*columns.values(), *(title for k in excited for title in (f"state {k + 1}", "standard error"))]
    lines = [scan.key.ljust(width) + "".join(f"{title:>16}" for title in titles)]
    for point, outcome in zip(scan.points, outcomes, strict=True):
        numbers = [getattr(outcome, name) for name in columns] + [
            number for k in excited for number in outcome.state(k)
        ]
        cells = "".join(f"{'-':>16}" if number is None else f"{number:16.7f}" for number in numbers)
        remarks = [_UNFINISHED.get(outcome.status), "not reliable" * (outcome.reliable is False)]
        lines.append(f"{point.value:<{width}}{cells}  {', '.join(filter(None, remarks))}".rstrip())
    return "\n".join(lines)


def format_binding(binding: Binding, unit: str | None) -> str:
    def line(numbers: Sequence[float], places: int, unit: str | None) -> str:
        value, error, fit_error = (f"{number:.{places}f}" for number in numbers)
        return f"{value} +/- {error} (standard error) +/- {fit_error} (fit) {unit}"

    def energy_lines(symbol: str, numbers: Sequence[float], remark: str = "") -> list[str]:
        in_wavenumbers = [PER_HARTREE["per cm"] * number for number in numbers]
        return [f"{symbol} = {line(numbers, 6, 'hartree')}{remark}", f"    = {line(in_wavenumbers, 1, 'per cm')}"]

    constants, end = binding.constants, binding.measured_to
    lines = [f"r_e = {line(constants['r_e'], 5, unit)}"]
    lines += energy_lines(
        "D_e", constants["d_e"], ", to the free atoms" if math.isinf(end) else f", up to {end:g} {unit}"
    )
    if "d_0" in constants:
        lines += energy_lines("D_0", constants["d_0"])
        for name, symbol, places in (("omega_e", "omega_e", 1), ("omega_e_x_e", "omega_e x_e", 2), ("b_e", "B_e", 4)):
            lines.append(f"{symbol} = {line(constants[name], places, 'per cm')}")
    return "\n".join(lines)

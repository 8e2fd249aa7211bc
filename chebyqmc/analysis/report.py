"""Analyses as text for the terminal."""

import math

from chebyqmc.analysis.result import Analysis

_YARDSTICK = 1e-4  # hartree: the error that the efficiency is quoted for


def format_energy(energy: float, error: float | None) -> str:
    """With as many decimals as show two figures of the error."""
    if error is None:
        return f"{energy:.6f} hartree (too short for a standard error)"
    places = _places(error)
    return f"{energy:.{places}f} +/- {error:.{places}f} hartree (one standard error)"


def format_analysis(analysis: Analysis) -> str:
    """The table of estimators, the result, and the warnings."""
    places = _places(analysis.error)
    lines = [
        f"Averaged iterations {analysis.start} to {analysis.iterations}. Energies in hartree, times in iterations.",
        "",
        f"{'estimator':<10}{'energy':>18}{'standard error':>17}{'autocorrelation time':>23}{'block size':>13}",
    ]
    for name, estimate in analysis.estimators.items():
        lines.append(
            f"{name:<10}{estimate.energy:>18.{places}f}{_cell(estimate.error, f'.{places}f'):>17}"
            f"{_cell(estimate.autocorrelation_time, '.1f'):>23}{_cell(estimate.block_size, 'd'):>13}"
        )
    lines += ["", f"Reference energy    {analysis.reference_energy:.{places}f}"]
    lines.append(f"Correlation energy  {analysis.energy - analysis.reference_energy:.{places}f}")
    if bias := analysis.population_bias:
        fate = "removed from the energy" if bias.corrected else "a guide only, not removed"
        lines.append(f"Population bias     {bias.estimate:.{places}f} +/- {bias.error:.{places}f} ({fate})")
    if analysis.efficiency:
        seconds = 1 / (analysis.efficiency * _YARDSTICK**2)
        lines.append(
            f"Efficiency          {analysis.efficiency:.2g} / (hartree^2 s): {seconds:.3g} s to 0.1 millihartree"
        )
    labels = [f"{analysis.estimator} estimator"]
    labels += ["initiator approximation"] * analysis.initiator + ["NOT RELIABLE"] * (not analysis.reliable)
    lines.append(f"Energy              {format_energy(analysis.energy, analysis.error)}; {', '.join(labels)}")
    return "\n".join(lines + [f"warning: {warning}" for warning in analysis.warnings])


def _places(error: float | None) -> int:
    return max(6, 1 - math.floor(math.log10(error))) if error else 6


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)

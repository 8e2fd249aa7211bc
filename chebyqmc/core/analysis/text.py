"""Analyses as text for the terminal."""

import math
from collections.abc import Sequence

from chebyqmc.core.analysis.result import Analysis
from chebyqmc.core.analysis.seeds import Combination
from chebyqmc.core.units import PER_HARTREE

_YARDSTICK = 1e-4  # hartree: the error that the efficiency is quoted for


def format_energy(energy: float, error: float | None) -> str:
    """With as many decimals as show two figures of the error."""
    if error is None:
        return f"{energy:.6f} hartree (too short for a standard error)"
    places = _places(error)
    return f"{energy:.{places}f} +/- {error:.{places}f} hartree (one standard error)"


def brief_energy(analysis: Analysis) -> str:
    return f"{analysis.energy:.6f}" + (f" +/- {analysis.error:.1e}" if analysis.error else "")


def format_analysis(analysis: Analysis) -> str:
    """The table of estimators, the result, and the warnings."""
    if analysis.contracted:
        return _format_contraction(analysis)
    lines = _budget_lines(analysis, analysis.error_budget) if analysis.error_budget else _walker_lines(analysis)
    labels = [analysis.estimator if analysis.error_budget else f"{analysis.estimator} estimator"]
    labels += ["initiator approximation"] * analysis.initiator + ["NOT RELIABLE"] * (not analysis.reliable)
    lines.append(f"Energy              {format_energy(analysis.energy, analysis.error)}; {', '.join(labels)}")
    if analysis.truncation_error is not None:
        distance = f"{analysis.truncation_error:.{_places(analysis.error)}f}"
        lines.append(f"Truncation error    {distance} hartree (one standard error of the distance from full CI)")
    return "\n".join(lines + _state_lines(analysis) + [f"warning: {warning}" for warning in analysis.warnings])


def _state_lines(analysis: Analysis) -> list[str]:
    if len(analysis.states) < 2:
        return []
    style = f".{max(_places(state.analysis.error) for state in analysis.states)}f"
    lines = [
        "",
        f"{'state':<6}{'energy':>18}{'standard error':>17}{'above the lowest':>19}{'standard error':>17}{'in eV':>10}",
    ]
    for number, state in enumerate(analysis.states, 1):
        own, gap = state.analysis, state.analysis.energy - analysis.energy
        lines.append(
            f"{number:<6}{own.energy:>18{style}}{_cell(own.error, style):>17}{gap:>19{style}}"
            f"{_cell(state.excitation_error, style):>17}{PER_HARTREE['eV'] * gap:>10.4f}"
            + "  NOT RELIABLE"
            * (not own.reliable)
        )
    return lines


def _format_contraction(analysis: Analysis) -> str:
    energy = format_energy(analysis.energy, analysis.error).replace("one standard error", "left unconverged")
    lines = [
        f"Solved by contraction, without sampling, up to iteration {analysis.iterations}. Energies in hartree.",
        *_energy_lines(analysis),
        f"Energy              {energy}{'; NOT RELIABLE' * (not analysis.reliable)}",
    ]
    return "\n".join(lines + [f"warning: {warning}" for warning in analysis.warnings])


def _energy_lines(analysis: Analysis) -> list[str]:
    places, correlation = _places(analysis.error), analysis.energy - analysis.reference_energy
    return [
        "",
        f"Reference energy    {analysis.reference_energy:.{places}f}",
        f"Correlation energy  {correlation:.{places}f}",
    ]


def _budget_lines(analysis: Analysis, budget: dict[str, float]) -> list[str]:
    parts = ", ".join(f"{name.replace('_', ' ')} {value:.1e}" for name, value in budget.items() if value)
    return [
        f"{analysis.origin}. Energies in hartree.",
        *_stage_lines(analysis),
        *_increment_lines(analysis),
        *_energy_lines(analysis),
        f"Error budget        {parts}",
    ]


def _stage_lines(analysis: Analysis) -> list[str]:
    is_corrected = analysis.truncation_error is not None
    own = ["uncorrected", "corrected", "standard error", "truncation error"]
    titles = ["stage", "references", "active orbitals", *(own if is_corrected else ["energy", "standard error"])]
    shown = slice(3, None) if is_corrected else slice(4, 6)
    rows = [[*map(str, stage[:3]), *(f"{value:.6f}" for value in tuple(stage)[shown])] for stage in analysis.stages]
    return format_columns(titles, rows)


def _increment_lines(analysis: Analysis) -> list[str]:
    rows = [
        [one.name, str(one.subspaces[-1].orbitals) if one.subspaces else "-", f"{one.energy:.6f}", f"{one.error:.6f}"]
        for one in analysis.increments
    ]
    return format_columns(["increment", "orbitals reached", "energy", "standard error"], rows)


def format_columns(titles: list[str], rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(titles, *rows, strict=True)]
    return ["", *("  ".join(map(str.rjust, row, widths)) for row in (titles, *rows))] if rows else []


def _walker_lines(analysis: Analysis) -> list[str]:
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
    lines += _energy_lines(analysis)
    if bias := analysis.population_bias:
        fate = "removed from the energy" if bias.corrected else "a guide only, not removed"
        style = f"z.{_places(bias.error)}f"
        lines.append(f"Population bias     {bias.estimate:{style}} +/- {bias.error:{style}} ({fate})")
    if found := analysis.initiator_bias:
        style = f"z.{_places(found.error)}f"
        lines.append(
            f"Initiator bias      {found.estimate:{style}} +/- {found.error:{style}} (an estimate, not removed)"
        )
    if analysis.efficiency:
        seconds = 1 / (analysis.efficiency * _YARDSTICK**2)
        lines.append(
            f"Efficiency          {analysis.efficiency:.2g} / (hartree^2 s): {seconds:.3g} s to 0.1 millihartree"
        )
    return lines


def format_comparison(
    names: Sequence[str], analyses: Sequence[Analysis], combination: Combination | None, obstacle: str | None
) -> str:
    """A line for each run, then their mean or the `obstacle` to taking it."""
    rows: list[tuple[str, Analysis | Combination]] = list(zip(names, analyses, strict=True))
    if combination:
        rows.append(("combined", combination))
    width = max(len(name) for name, _ in rows)
    places = max(_places(result.error) for _, result in rows)
    lines = [f"{'run':<{width}}{'energy / hartree':>20}{'standard error':>17}"]
    for name, result in rows:
        error = _cell(result.error, f".{places}f")
        lines.append(
            f"{name:<{width}}{result.energy:>20.{places}f}{error:>17}{'  NOT RELIABLE' * (not result.reliable)}"
        )
    if not combination:
        return "\n".join([*lines, f"The runs are not combined: {obstacle}."])
    lines.append(f"Chi-squared per degree of freedom: {combination.chi_squared:.2f}")
    return "\n".join(lines + [f"warning: {warning}" for warning in combination.warnings])


def _places(error: float | None) -> int:
    return max(6, 1 - math.floor(math.log10(error))) if error else 6


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)

"""The records of a composite result as text, and as plain values for JSON. It needs no kernel."""

import math
from typing import Any

from chebyqmc.core.analysis import format_columns, format_energy
from chebyqmc.core.units import PER_HARTREE
from chebyqmc.workflows.composite.estimate import Estimate, estimate
from chebyqmc.workflows.composite.ladder import CONVENTION, coupling_of, rungs_of
from chebyqmc.workflows.composite.records import Records

FORMAT_VERSION = 1
_ROUGH = "A run{} is not reliable, and so neither is the result."


def whole_estimate(records: Records) -> Estimate:
    return estimate(records.runs, records.weights, records.method)


def of_each_species(records: Records) -> dict[str, Estimate]:
    """At the limit these have the errors of total energies, most of which cancel in a difference."""
    return {name: estimate(records.runs, {name: 1.0}, records.method) for name in records.weights}


def _of_all_species(records: Records) -> Estimate:
    """It says whether the result is reliable. Every state of a ladder counts for that."""
    return estimate(records.runs, {name: weight or 1.0 for name, weight in records.weights.items()}, records.method)


def warnings_of(records: Records) -> list[str]:
    whole = _of_all_species(records)
    rough = dict.fromkeys(run.species for run in records.runs if whole.shares.get(run.key) and not run.reliable)
    return [
        *records.warnings,
        *[_ROUGH.format(f" of {' and '.join(rough)}" * (len(records.weights) > 1))] * bool(rough),
        *filter(None, [whole.doubt]),
    ]


def as_json(records: Records) -> dict[str, Any]:
    def numbers(one: Estimate) -> dict[str, Any]:
        own = {"energy": one.energy, "error": one.error, "reliable": one.reliable}
        return own | {"truncation_error": one.truncation_error, "terms": [term.to_dict() for term in one.terms]}

    def runs_of(name: str) -> list[dict[str, Any]]:
        own = (run._asdict() for run in records.runs if run.species == name)
        return [
            {key: None if value != value else value for key, value in run.items() if key != "species"} for run in own
        ]

    whole, coupling = whole_estimate(records), coupling_of(records)
    return {
        "format_version": FORMAT_VERSION,
        "difference": whole.energy if records.is_difference else None,
        "difference_error": whole.error if records.is_difference else None,
        **numbers(whole),
        "reliable": _of_all_species(records).reliable,
        "ladder": [rung.to_dict() for rung in rungs_of(records)] if records.ladder else None,
        "heisenberg": coupling and coupling.to_dict(),
        "warnings": warnings_of(records),
        "error_budget": None if whole.error is None else {"runs": whole.run_error, "basis": whole.basis_error},
        "left_out": list(records.left_out),
        "species": {
            name: {"weight": records.weights[name], **numbers(one), "runs": runs_of(name)}
            for name, one in of_each_species(records).items()
        },
    }


def format_records(records: Records) -> str:
    """Without the warnings."""
    whole = whole_estimate(records)
    lines = _species_lines(records, whole) if records.is_difference else []
    lines += _ladder_lines(records) if records.ladder else _term_lines(records, whole) if whole.terms else []
    flag = "; NOT RELIABLE" * (not _of_all_species(records).reliable)
    title = "Difference" if records.is_difference else "Lowest energy" if records.ladder else "Energy"
    place = " at the basis-set limit" * bool(whole.terms)
    if whole.terms:
        lines.append(f"{'Error budget':<20}basis {whole.basis_error:.1e}, runs {whole.run_error:.1e}")
    lines.append(f"{title:<20}{format_energy(whole.energy, whole.error)}{place}{flag}")
    lines += [f"{'':<20}{in_unit(whole.energy, whole.error, unit)}" for unit in PER_HARTREE if records.is_difference]
    if whole.truncation_error is not None:
        lines.append(f"{'Truncation error':<20}{whole.truncation_error:.6f} hartree (of the distance from full CI)")
    if records.left_out:
        lines += ["", f"Beside an experiment, this still leaves out: {'; '.join(records.left_out)}."]
    return "\n".join(lines)


def in_unit(energy: float, error: float | None, unit: str) -> str:
    """With as many decimals as show two figures of the error."""
    energy, error = energy * PER_HARTREE[unit], (error or 0) * PER_HARTREE[unit]
    places = max(1 - math.floor(math.log10(error)), 0) if error else 3
    return f"{energy:z.{places}f}{f' +/- {error:.{places}f}' * bool(error)} {unit}"


def _species_lines(records: Records, whole: Estimate) -> list[str]:
    rows = [
        [name, f"{records.weights[name]:+g}", f"{one.energy:.6f}", "-" if one.error is None else f"{one.error:.6f}"]
        for name, one in of_each_species(records).items()
    ]
    title = "The species, in hartree." + " Most of their errors are the basis's, and cancel." * bool(whole.terms)
    return [title, *format_columns(["species", "weight", "energy", "standard error"], rows), ""]


def _ladder_lines(records: Records) -> list[str]:
    rows = [
        [
            str(multiplicity),
            f"{state.energy:.6f}",
            "-" if state.error is None else f"{state.error:.6f}",
            *(in_unit(gap.energy, gap.error, unit) if gap else "-" for unit in ("kcal/mol", "per cm")),
        ]
        for multiplicity, state, gap in rungs_of(records)
    ]
    header = ["multiplicity", "energy / hartree", "standard error", "gap", "gap"]
    lines = ["The lowest state of each spin.", *format_columns(header, rows), ""]
    lines += [
        f"{'Truncation error':<20}{gap.truncation_error:.6f} hartree, in the gap of multiplicity {multiplicity}"
        for multiplicity, _, gap in rungs_of(records)
        if gap and gap.truncation_error
    ]
    if coupling := coupling_of(records):
        j, misfit = in_unit(coupling.j.energy, coupling.j.error, "per cm"), coupling.misfit * PER_HARTREE["per cm"]
        lines += [f"{'Heisenberg J':<20}{j}, for {CONVENTION}, if the spins sit on two centres"]
        lines += [f"{'':<20}The states lie up to {misfit:.3g} per cm from that model."] * (len(rows) > 2)
    return lines


def _term_lines(records: Records, whole: Estimate) -> list[str]:
    unit, places = ("kcal/mol", 3) if records.is_difference else ("hartree", 6)
    bases = basis_names(records, whole)
    rows = [
        [
            term.name,
            *(
                "-" if value is None else f"{value * PER_HARTREE.get(unit, 1):z.{places}f}"
                for value in (*map(term.series.get, bases), term.limit, term.error)
            ),
        ]
        for term in whole.terms
    ]
    return [
        f"The terms in each basis, in {unit}.",
        *format_columns(["term", *bases.values(), "limit", "basis error"], rows),
        "",
    ]


def basis_names(records: Records, whole: Estimate) -> dict[int, str]:
    """Of those that count, by cardinal number. Where the species differ, it is the fullest name."""
    cardinals = sorted({cardinal for term in whole.terms for cardinal in term.series})
    return {one: max((run.basis for run in records.runs if run.cardinal == one), key=len) for one in cardinals}

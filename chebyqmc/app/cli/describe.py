"""A plan and a wavefunction as text."""

from typing import Any

_NOTABLY_MORE = 1.2
_PARTLY_FILLED = 0.02
_LARGE_SPIN, _MOST_CENTRES = 1.9, 8  # S(S + 1): bonds alone give a carbon atom about 1.5


def format_orbitals(plan: dict[str, Any]) -> str:
    lines = ["orbital  irrep       Fock energy  occupation"]
    for number, (irrep, energy) in enumerate(zip(plan["orbital_irreps"], plan["orbital_energies"], strict=True), 1):
        spins = " ".join(spin for spin, filled in plan["determinant"].items() if number in filled)
        lines.append(f"{number:>7}  {irrep:<10} {energy:>12.6f}  {spins}".rstrip())
    return "\n".join(lines)


def format_plan(plan: dict[str, Any]) -> str:
    scf = "" if plan["scf_energy"] is None else f" (SCF {plan['scf_energy']:.8f})"
    rows = {
        "System": f"{plan['electrons']} electrons in {plan['orbitals']} orbitals, {plan['symmetry']}",
        "Occupation": format_occupation(plan["occupation"]),
        "Reference": f"{plan['irrep']}, alpha {plan['determinant']['alpha']}, beta {plan['determinant']['beta']}",
        "Its energy": f"{plan['reference_energy']:.8f} hartree{scf}",
    }
    rows |= plan["description"]
    asked = [f"the lowest {plan['states']} states"] * (plan["states"] > 1)
    rows["Finding"] = ", and ".join(asked + [f"{plan['density']}-particle density matrices"] * bool(plan["density"]))
    lines = [f"{name:<13}{text}" for name, text in rows.items() if text]
    return "\n".join(lines + (_active_space(plan["active_space"]) if plan["active_space"] else []))


def _active_space(space: dict[str, Any]) -> list[str]:
    """Only `check` names each orbital."""
    saved = f", in {space['molden']}" if space.get("molden") else ""
    lines = [f"{'Active space':<13}{space['electrons']} electrons in {space['size']} orbitals{saved}"]
    return lines + [f"{'':<13}{one['occupation']:.3f}  {one['character']}" for one in space.get("orbitals", ())]


def format_species(found: dict[str, Any]) -> str:
    """The plan of each, in the deck's own basis."""
    lines = []
    for name, plan in found["species"].items():
        bases = ", ".join(f"{one['basis']} ({one['functions']} functions)" for one in plan["bases"])
        lines += [
            f"== {name}" + (f", with the weight {plan['weight']:+g}" if plan["weight"] else ""),
            format_plan(plan),
        ]
        lines += [f"{'Bases':<13}as far as the target needs: {bases}"] * bool(bases) + [""]
    return "\n".join([*lines, f"{'Left out':<13}{'; '.join(found['left_out'])}"])


def format_occupation(occupation: dict[str, Any] | None) -> str:
    """As a line of a deck takes it."""
    return "{" + ", ".join(f"{irrep}: {count}" for irrep, count in occupation.items()) + "}" if occupation else ""


def format_wavefunction(summary: dict[str, Any]) -> str:
    """Each determinant as its excitation from the reference, which is the one of level 0."""
    reference = summary["determinant"]
    lines = ["Largest amplitudes, relative to the reference's", "  amplitude  level  excitation"]
    for amplitude in summary["amplitudes"]:
        holes, particles = (
            " ".join(f"{p}{spin[0]}" for spin in ("alpha", "beta") for p in one[spin] if p not in other[spin])
            for one, other in ((reference, amplitude), (amplitude, reference))
        )
        excitation = f"{holes} -> {particles}" if holes else "reference"
        lines.append(f"  {amplitude['value']:>9.4f}  {amplitude['level']:>5}  {excitation}")
    weights = "  ".join(f"{level}: {weight:.2g}" for level, weight in enumerate(summary["level_weights"]))
    return "\n".join([*lines, f"Weight at each excitation level  {weights}"])


def format_properties(properties: dict[str, Any] | None) -> str:
    """Each number with its standard error in brackets, where there is one."""
    if properties is None:
        return ""

    def shown(entry: dict[str, Any], key: str, places: int = 4) -> str:
        error = entry[f"{key}_error"]
        values = entry[key] if isinstance(entry[key], list) else [entry[key]]
        errors = error if isinstance(error, list) else [error] * len(values)
        brackets = ("" if one is None else f"({one * 10**places:.0f})" for one in errors)
        return " ".join(f"{value:z.{places}f}{bracket}" for value, bracket in zip(values, brackets, strict=True))

    titles = {"dipole": "dipole in debye", "s_squared": "S^2", "energy": "energy of the density matrices"}
    lines = ["", "Properties, with the standard error of the last digits in brackets"]
    for number, state in enumerate(properties["states"], 1):
        occupations = " ".join(
            f"{n:.3f}" for n in state["natural_occupations"] if _PARTLY_FILLED < n < 2 - _PARTLY_FILLED
        )
        parts = [
            f"{title} {shown(state, key, 6 if key == 'energy' else 4)}"
            for key, title in titles.items()
            if state[key] is not None
        ]
        lines += [
            f"  state {number}: {part}" for part in [*parts, f"partly filled natural orbitals {occupations or 'none'}"]
        ]
        lines += [f"  state {number}: {part}" for part in _local_spins(state)]
    for one in properties["transitions"]:
        if one["initial"] == 1 and one["transition_dipole"]:
            lines.append(
                f"  1 -> {one['final']}: transition dipole in debye {shown(one, 'transition_dipole')}, "
                f"oscillator strength {shown(one, 'oscillator_strength')}"
            )
    return "\n".join(lines)


def _local_spins(state: dict[str, Any]) -> list[str]:
    """Of the few centres that have a large one."""
    if (products := state.get("spin_correlations")) is None:
        return []
    centres = sorted(range(len(products)), key=lambda one: -products[one][one])[:_MOST_CENTRES]
    centres = sorted(one for one in centres if products[one][one] > _LARGE_SPIN)
    return [
        f"centre {one + 1} has a spin population of {state['spin_populations'][one]:z.2f}, and S.S with "
        + ", ".join(f"centre {other + 1} {products[one][other]:z.2f}" for other in centres)
        for one in centres
    ]


def format_memory(found: dict[str, Any]) -> str:
    total, sampling, raised = (found[f"{part}memory_bytes"] / 1e9 for part in ("", "sampling_", "raised_"))
    text = f"{sampling:,.2f} GB, for {found['population']:.2g} {found['population_of']}"
    if total > _NOTABLY_MORE * sampling:
        text = f"{total:,.2f} GB in the set-up, then {text}"
    if raised > _NOTABLY_MORE * total:
        text += f"; up to {raised:,.2f} GB if the target error calls for more"
    return f"{'Memory':<13}about {text}"

"""The result of a run, as Python sees it and as STEM.json holds it."""

import json
import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from chebyqmc import __version__
from chebyqmc.analysis import Analysis, analyse
from chebyqmc.deck import Deck
from chebyqmc.engine import Run
from chebyqmc.estimators import Amplitude, leading_determinants, survey_selected
from chebyqmc.ladder import Ladder
from chebyqmc.plan import Outline, Plan, filled_deck, with_run_filled
from chebyqmc.records.properties import Properties
from chebyqmc.report import format_energy
from chebyqmc.space import Floats, multiplicities
from chebyqmc.steering import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result:
    """`summary` is what STEM.json holds, and `table` what STEM.csv holds."""

    summary: dict[str, Any] = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    _analysis: Analysis | None = field(default=None, repr=False, compare=False)
    _properties: Properties | None = field(default=None, repr=False, compare=False)

    @property
    def energy(self) -> float:
        """The total energy in hartree, by the best estimator."""
        return self.summary["energy"]

    @property
    def error(self) -> float | None:
        """Its standard error; None when the run is too short to have one."""
        return self.summary["error"]

    @property
    def reliable(self) -> bool:
        """Whether the error can be trusted. If not, `warnings` says why."""
        return self.summary["reliable"]

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    @property
    def rdm1(self) -> Floats | None:
        """The lowest state's spin-summed one-particle density matrix in `orbitals`, if the deck asked for it."""
        return None if self.states_rdm1 is None else self.states_rdm1[0]

    @property
    def rdm2(self) -> Floats | None:
        """The same for two particles. As in PySCF, rdm2[p, q, r, s] = <p+ r+ s q>."""
        return None if self.states_rdm2 is None else self.states_rdm2[0]

    @property
    def states_rdm1(self) -> Floats | None:
        """`rdm1` of each state, lowest first."""
        return self._properties.rdm1 if self._properties else None

    @property
    def states_rdm2(self) -> Floats | None:
        """`rdm2` of each state, lowest first."""
        return self._properties.rdm2 if self._properties else None

    @property
    def orbitals(self) -> Floats | None:
        """The real orbitals of the density matrices, as (AO, p). None for an FCIDUMP, whose own are used."""
        return self._properties.orbitals if self._properties else None

    def plot(self) -> "Figure":
        """The picture that `chebyqmc analyse` draws. A notebook shows it, and its `savefig` writes it."""
        from chebyqmc.report.picture import PlottedRun, draw

        analysis = self._analysis or analyse(self.table, {"reference_energy": str(self.summary["reference_energy"])})
        return draw([PlottedRun(self.summary["method"], self.table, analysis)])

    def __str__(self) -> str:
        line = f"{self.summary['method']}: {format_energy(self.energy, self.error)}"
        return "\n".join([line + "; NOT RELIABLE" * (not self.reliable), *(f"warning: {one}" for one in self.warnings)])

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        """What IPython and notebooks show."""
        printer.text(str(self))

    def __repr__(self) -> str:
        return f"Result(energy={self.energy}, error={self.error}, reliable={self.reliable})"


def summarise(
    deck: Deck,
    plan: Plan,
    run: Run,
    table: pd.DataFrame,
    analysis: Analysis,
    stopped_by: str,
    wavefunction: tuple[list[Amplitude], list[float]],
) -> dict[str, Any]:
    """All but the timings. `wavefunction` is the survey of the last vector."""
    settings, progress = run.settings, run.progress
    warnings = [*plan.warnings, *filter(None, [progress.outgrown])]
    states = _walker_states(plan, run, analysis)
    return _shared_keys(plan, analysis, stopped_by, wavefunction, warnings, states) | {
        "adjustments": progress.notes,
        "shoulder": progress.control.shoulder,
        "population": float(table["population"][table["iteration"] >= analysis.start].mean()),
        "spectral_range": settings.spectral_range,
        "weights": settings.weights,
        "deck": _repeating_deck(deck, settings, adjusted=bool(progress.notes)),
        "final_settings": _final_settings(settings),
        "seed": settings.seed,
        "threads": run.tables.threads,
        "ranks": run.ranks.size,
    }


def _walker_states(plan: Plan, run: Run, analysis: Analysis) -> list[dict[str, Any]]:
    """The leading determinants are those of the last core. The spin is that of the state's part in the selected CI."""
    problem, core, selected = run.problem, run.tables.core, plan.trial
    amplitudes = np.array([vector.store.core_amplitudes for vector in run.vectors[: len(selected.states)]])
    in_core = amplitudes / np.sqrt(multiplicities(core.dets, problem.spin_flip))
    described = []
    for state in analysis.all_states:
        spin = plan.s_squared
        if spin is not None and selected.companions:
            anchors = [vector.anchor for vector in run.vectors[: len(amplitudes)]]
            mixed = np.multiply(state.mixing, anchors) @ np.array([one.coefficients for one in selected.states])
            spin = replace(selected, coefficients=mixed).s_squared(problem.spin_flip)
        vector = np.array(state.mixing) @ in_core
        leading = None if problem.coupled_cluster else leading_determinants(problem, core.dets, vector)
        described.append({"s_squared": spin, "determinants": leading})
    return described


def summarise_ladder(
    deck: Deck, outline: Outline, ladder: Ladder, analysis: Analysis, stopped_by: str, warnings: list[str]
) -> dict[str, Any]:
    """All but the timings and the ranks. The keys that describe walkers are there, and empty."""
    problem, places = ladder.problem, [state.place for state in analysis.all_states]
    wavefunction = survey_selected(problem, ladder.dets, ladder.vectors[places[0]])
    states = [
        {
            "s_squared": ladder.s_squared(place),
            "determinants": leading_determinants(problem, ladder.dets, ladder.vectors[place]),
        }
        for place in places
    ]
    return _shared_keys(outline, analysis, stopped_by, wavefunction, [*outline.warnings, *warnings], states) | {
        "adjustments": [],
        **dict.fromkeys(("shoulder", "spectral_range", "weights", "final_settings")),
        "population": float(len(ladder.dets)),
        "deck": with_run_filled(deck, ladder.seed),
        "seed": ladder.seed,
        "threads": ladder.threads,
    }


def _shared_keys(
    outline: Outline,
    analysis: Analysis,
    stopped_by: str,
    wavefunction: tuple[list[Amplitude], list[float]],
    warnings: list[str],
    states: Sequence[dict[str, Any]],
) -> dict[str, Any]:
    analysed = analysis.to_dict()
    return analysed | {
        "states": [one | more for one, more in zip(analysed["states"], states, strict=True)],
        "s_squared": states[0]["s_squared"],
        "properties": None,
        "stopped_by": stopped_by,
        "amplitudes": [asdict(amplitude) for amplitude in wavefunction[0]],
        "level_weights": wavefunction[1],
        "warnings": [*warnings, *analysis.warnings, *["A signal stopped the run early."] * (stopped_by == "signal")],
        "determinant": outline.determinant,
        "natural_occupations": outline.natural_occupations,
        "versions": _versions(),
    }


def _repeating_deck(deck: Deck, settings: Settings, adjusted: bool) -> dict[str, Any]:
    """The deck with its defaults, except those that the run steered: naming one would fix it, and give another run."""
    filled, given = filled_deck(deck, settings), deck.model_dump(mode="json")
    if deck.method.is_ladder or not adjusted:
        return filled
    filled["projector"]["range_scale"] = given["projector"]["range_scale"]
    filled["method"]["initiator"] = given["method"]["initiator"]
    return filled | {"population": given["population"], "shift": given["shift"]}


def _final_settings(settings: Settings) -> dict[str, float | None]:
    """Where the steering left them."""
    damping, forcing = settings.shift_terms
    return {
        "range_scale": settings.range_scale,
        "reference_population": settings.reference_population,
        "initiator": settings.initiator,
        "damping": damping,
        "forcing": forcing,
    }


def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pyscf")}
    return {"chebyqmc": __version__, "python": platform.python_version(), **libraries}


def summary_bytes(summary: dict[str, Any]) -> bytes:
    return (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()

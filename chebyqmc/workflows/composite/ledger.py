"""The summaries of the runs so far: which of them count, which can go on, and whether they are on one state."""

import math
import re
from collections.abc import Mapping
from typing import Any

from chebyqmc.core.states import has_spin
from chebyqmc.errors import ChebyqmcError
from chebyqmc.io.deck import Deck
from chebyqmc.workflows.composite.estimate import Estimate, estimate
from chebyqmc.workflows.composite.ladder import rungs_of, weights_of_lowest
from chebyqmc.workflows.composite.plan import Plan
from chebyqmc.workflows.composite.records import CHEAP, METHOD, Key, Record, Records
from chebyqmc.workflows.fci.increments.calibration import LARGEST_AMPLITUDE

Summary = Mapping[str, Any]

ENDS_ALL = ("wall_time", "signal")  # what stops one run in these ways stops the others too
_CUT_SHORT = (*ENDS_ALL, "memory")
_MAY_GO_ON = ("paused", "target_error")
_NEARLY_DONE = 3.0  # targets: a run that was cut short counts from this error on
_MOST_BEYOND = 0.1  # of the correlation energy: what the method may add to the cheap level, on one state
_UNSOUND = (
    "CCSD on the SCF's determinant does not describe the state of {}, so the method itself goes up the bases, which is "
    "far dearer. If the state has a higher spin or another occupation, give system.multiplicity or system.occupation."
)
_UNLIKE_SPACES = "The active spaces do not balance: the weights leave {:+.3g} orbitals. Give the species like ones."
_NO_ORBITAL = 0.01
_OTHER_STATE = "{} is on another state than in the first basis. Name one by system.multiplicity and system.irrep."


class Ledger:
    """What has failed or is spent is forgotten between two calls, so that --resume tries it again."""

    def __init__(self, plan: Plan, summaries: Mapping[Key, Summary], folder: str) -> None:
        self._plan, self.summaries, self._folder, self._first = plan, dict(summaries), folder, plan.cardinals[0]
        self.failures: dict[Key, ChebyqmcError] = {}
        self._spent: set[Key] = set()

    def enter(self, key: Key, summary: Summary) -> None:
        """A turn that has gained nothing is the run's last."""
        before, self.summaries[key] = self.summaries.get(key), summary
        is_stuck = before is not None and (before["energy"], before["error"]) == (summary["energy"], summary["error"])
        if summary["stopped_by"] not in _MAY_GO_ON or (is_stuck and before and before["stopped_by"] in _MAY_GO_ON):
            self._spent.add(key)

    def status(self, key: Key) -> str:
        return self.summaries[key]["stopped_by"]

    def target(self, key: Key) -> float:
        return self.summaries[key]["deck"]["run"]["target_error"] or math.inf

    def error(self, key: Key, even_if_rough: bool = False) -> float:
        """Infinite while there is none to trust."""
        summary = self.summaries.get(key)
        return summary["error"] if summary and summary["error"] and (even_if_rough or summary["reliable"]) else math.inf

    def is_due(self, key: Key) -> bool:
        """Whether it has yet to begin, or to get far enough to count."""
        if key in self.failures or key in self._spent:
            return False
        is_short = key in self.summaries and self.status(key) in _CUT_SHORT
        is_first = key[1:] == (METHOD, self._first) and not self._plan.deck.run.iterations
        return key not in self.summaries or (is_short and not is_first)

    def can_go_on(self, key: Key) -> bool:
        is_open = self.status(key) in (*_MAY_GO_ON, *_CUT_SHORT, "iterations")
        return key.level == METHOD and is_open and key not in self._spent and key not in self.failures

    def has_failed(self, key: Key) -> bool:
        return not (self.is_due(key) or self._counts(key))

    @property
    def has_result(self) -> bool:
        return all(Key(name, METHOD, self._first) in self.summaries for name in self._plan.species)

    def _counts(self, key: Key) -> bool:
        """A rough run in a larger basis would only spoil what the smaller ones give."""
        if (summary := self.summaries.get(key)) is None or key[1:] == (METHOD, self._first):
            return summary is not None
        is_done = summary["stopped_by"] not in _CUT_SHORT or self.error(key) < _NEARLY_DONE * self.target(key)
        return summary["reliable"] and is_done

    def _has_state_of(self, key: Key, other: Key) -> bool:
        one, first = self.summaries[key], self.summaries[other]
        spins = one["s_squared"], first["s_squared"]
        is_alike = None in spins or has_spin(spins[0], round(math.sqrt(1 + 4 * spins[1]) - 1) / 2)
        return is_alike and one["irrep"] == first["irrep"]

    def strays(self) -> list[Key]:
        """The runs of the method that have found another state than it did in the first basis."""
        own = (key for key in self.summaries if key.level == METHOD and self._counts(key))
        return [key for key in own if not self._has_state_of(key, Key(key.species, METHOD, self._first))]

    def _unsound_species(self) -> list[str]:
        return [name for name in self._plan.species if not self._is_sound(name)]

    def _is_sound(self, name: str) -> bool:
        """Of the cheap level, as far as is known."""
        cheap, own = Key(name, CHEAP, self._first), Key(name, METHOD, self._first)
        if self.is_due(cheap) or (cheap in self.summaries and self.status(cheap) in ENDS_ALL):
            return True
        if not (self._counts(cheap) and own in self.summaries and self._has_state_of(cheap, own)):
            return False
        low, high = self.summaries[cheap], self.summaries[own]
        if any(one["level"] and abs(one["value"]) > LARGEST_AMPLITUDE for one in low["amplitudes"]):
            return False
        allowed = _MOST_BEYOND * abs(low["energy"] - _scf_energy(low)) + _NEARLY_DONE * (high["error"] or 0)
        return low["scf_energy"] is not None and abs(high["energy"] - low["energy"]) <= allowed + low["error"]

    def occupation(self, key: Key) -> Mapping[str, Any] | None:
        """That of the SCF in the first basis, for a run in a larger one, if the state has that symmetry."""
        cheap, own = Key(key.species, CHEAP, self._first), Key(key.species, METHOD, self._first)
        if key.cardinal == self._first or cheap not in self.summaries:
            return None
        return (
            self.summaries[cheap]["occupation"]
            if self.summaries[cheap]["irrep"] == self.summaries[own]["irrep"]
            else None
        )

    def in_one_space(self, key: Key, deck: Deck) -> Deck:
        """This run's deck, with the size of active space that an earlier one has found."""
        chooser = self._plan.chooser_of_space(key)
        space = chooser and self.summaries.get(chooser, {}).get("active_space")
        return deck.with_counts(space["electrons"], space["size"]) if space else deck

    def _unlike_spaces(self) -> list[str]:
        weights = self._plan.deck.difference or {}
        spaces = {name: self.summaries[Key(name, METHOD, self._first)].get("active_space") for name in weights}
        left = sum(weights[name] * space["size"] for name, space in spaces.items() if space)
        return [_UNLIKE_SPACES.format(left)] * (abs(left) > _NO_ORBITAL and not self._plan.deck.method.is_fci)

    def records(self) -> Records:
        plan, keys = self._plan, [key for key in self.summaries if self._counts(key)]
        unsound, names = self._unsound_species() if self._first else [], list(plan.species)
        if unsound or not all(Key(name, CHEAP, self._first) in keys for name in names):  # all are treated alike
            keys = [key for key in keys if key.level == METHOD]
        keys.sort(key=lambda key: (names.index(key.species), key.level != METHOD, key.cardinal))
        strays = self.strays()
        warnings = [*plan.warnings, *(_OTHER_STATE.format(plan.title(key)) for key in strays)]
        warnings += [_UNSOUND.format(" and ".join(unsound) if plan.deck.members else "the system")] * bool(unsound)
        warnings += self._unlike_spaces() + self._warnings_of(keys)
        warnings += [f"{plan.title(key)}: {error}" for key, error in self.failures.items()]
        runs = [self._record(key, key not in strays) for key in keys]
        weights = weights_of_lowest(runs, names, plan.method) if plan.ladder else plan.weights
        return Records(runs, weights, plan.method, bool(plan.deck.species), warnings, plan.left_out, plan.ladder)

    def _warnings_of(self, keys: list[Key]) -> list[str]:
        """The deck's own method speaks for a species. Larger bases would only repeat it."""
        own = (key for key in keys if key[1:] == (METHOD, self._first))
        texts = ((key, text) for key in own for text in self.summaries[key]["warnings"])
        return [f"{self._plan.title(key)}: {text}" for key, text in texts if not self._is_on_ladder(key, text)]

    def _is_on_ladder(self, key: Key, warning: str) -> bool:
        """Whether it only points to a state that another run of the ladder has."""
        system, named = self._plan.deck.system, re.search(r"\{multiplicity: (\d+)", warning)
        others = set(system.ladder) - {self._plan.species[key.species].deck.system.multiplicity}
        return bool(named and int(named[1]) in others and system.irrep is None and system.lz is None)

    def _record(self, key: Key, is_on_state: bool) -> Record:
        summary = self.summaries[key]
        triples = [one["energy"] for one in summary["increments"] if one["name"] == CHEAP and key.level == CHEAP]
        return Record(
            *key,
            basis=self._plan.basis_name(key),
            energy=summary["energy"],
            error=math.nan if summary["error"] is None else summary["error"],
            scf_energy=_scf_energy(summary),
            triples=sum(triples, 0.0),
            truncation_error=math.nan if summary["truncation_error"] is None else summary["truncation_error"],
            reliable=summary["reliable"] and is_on_state,
            status=summary["stopped_by"],
            iterations=summary["iterations"],
            table=f"{self._folder}/{self._plan.stem(key)}.csv",
        )

    def estimates(self) -> list[Estimate]:
        """Those that must meet the target, the least certain first: the result, or the gaps of a ladder."""
        if not (records := self.records()).ladder:
            return [estimate(records.runs, records.weights, records.method)]
        gaps = (rung.gap for rung in rungs_of(records) if rung.gap)
        return sorted(gaps, key=lambda gap: (gap.reliable, -(gap.error or math.inf)))


def _scf_energy(summary: Summary) -> float:
    """Other orbitals than Hartree-Fock's have only their reference determinant."""
    return summary["reference_energy"] if summary["scf_energy"] is None else summary["scf_energy"]

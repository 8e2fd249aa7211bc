"""Checks that involve more than one key. A key that would be ignored is an error, not a surprise."""

from chebyqmc.io.deck.deck import Deck
from chebyqmc.io.deck.schema import Cas, OrbitalsSection, Section
from chebyqmc.io.deck.species import check_basis_limit, check_difference, check_ladder, check_one_energy
from chebyqmc.solvers.registry import SOLVERS

_MOLECULE_KEYS = ("basis", "ecp", "unit", "charge", "occupation", "relativity")
_CORE_PER_STATE = 10


def check_rules(deck: Deck, external_system: bool) -> None:
    """Raise the first conflict between keys. With `external_system`, a PySCF object supplies the molecule."""
    check_difference(deck)
    check_ladder(deck)
    if deck.is_composite:
        check_one_energy(deck, external_system)
    for own in deck.members.values() or [deck]:
        if own.system.basis_limit:
            check_basis_limit(own)
        _check_system(own, external_system)
    _check_method(deck)
    _check_fci(deck)
    _check_solver(deck)
    _check_nevpt2(deck, external_system)
    _check_states_and_properties(deck)
    _check_references(deck)
    for own in deck.members.values() or [deck]:
        _check_references_by_character(own, external_system)
    _at_most_one(deck, "projector", "order", "time_step")
    _at_most_one(deck, "projector", "range_scale", "spectral_range")
    _at_most_one(deck, "population", "target", "reference")


def _given(section: Section, *keys: str) -> list[str]:
    """Those of the keys that differ from their defaults."""
    return [key for key in keys if getattr(section, key) != type(section).model_fields[key].default]


def _at_most_one(deck: Deck, section: str, *keys: str) -> None:
    given = _given(getattr(deck, section), *keys)
    if len(given) > 1:
        first, second = (f"{section}.{key}" for key in given[:2])
        raise deck.error(second, f"cannot be used with {first}; remove one (from the command line: --set KEY=null)")


def _check_system(deck: Deck, external_system: bool) -> None:
    system = deck.system
    _at_most_one(deck, "system", "atoms", "xyz", "fcidump")
    if system.casscf:
        _check_cas(deck, "system.orbitals.casscf", system.casscf)
    if system.determinant and system.spin is not None:
        spin = len(system.determinant.alpha) - len(system.determinant.beta)
        if spin != system.spin:
            raise deck.error("system.determinant", f"has 2Ms = {spin}, but system.spin is {system.spin}; change one")
    _check_multiplicity(deck)
    if external_system and system.relativity:
        raise deck.error(
            "system.relativity", "a PySCF object has its own Hamiltonian; remove the key, and use its x2c()"
        )
    if external_system:
        return
    if system.relativity and system.ecp:
        raise deck.error("system.relativity", "X2C needs all the electrons, and system.ecp replaces some; remove one")
    if system.fcidump and system.frozen_core == "auto":
        raise deck.error("system.frozen_core", "auto needs the atoms, which an FCIDUMP does not name; give a number")
    if not _given(system, "atoms", "xyz", "fcidump"):
        raise deck.error("system", "give one of atoms, xyz and fcidump, as in `atoms: H 0 0 0; H 0 0 0.74`")
    if system.fcidump is None and system.basis is None:
        raise deck.error("system.basis", "is missing; name a basis set, as in `basis: cc-pvdz`")
    casscf = ["orbitals"] * isinstance(system.orbitals, OrbitalsSection)
    if system.fcidump is not None and (unused := _given(system, *_MOLECULE_KEYS) + casscf):
        raise deck.error(f"system.{unused[0]}", "does not apply to an FCIDUMP, whose integrals are fixed; remove it")


def _check_multiplicity(deck: Deck) -> None:
    system = deck.system
    if system.own_multiplicity is None:
        return
    most = system.own_multiplicity - 1
    if system.spin is not None and (abs(system.spin) > most or (most - system.spin) % 2):
        raise deck.error(
            "system.multiplicity",
            f"a state of multiplicity {system.multiplicity} cannot have 2Ms = {system.spin}; remove system.spin",
        )
    if system.determinant and len(system.determinant.alpha) - len(system.determinant.beta) != system.twice_ms:
        raise deck.error(
            "system.multiplicity",
            f"needs {most} more electrons of one spin in system.determinant; change or remove one",
        )


def _check_method(deck: Deck) -> None:
    name = deck.method.name
    if deck.method.truncation is not None and name not in ("ccmc", "mr-ccmc"):
        raise deck.error("method.truncation", f"{name} is not truncated; remove the key, or use ccmc or mr-ccmc")
    if deck.method.initiator is not None and name != "i-fciqmc":
        raise deck.error("method.initiator", f"{name} has no initiator rule; remove the key, or use i-fciqmc")
    if deck.references is not None and name != "mr-ccmc":
        raise deck.error("references", f"{name} has one reference; remove the section, or set method.name to mr-ccmc")
    if deck.method.correction and not deck.method.is_coupled_cluster:
        raise deck.error("method.correction", f"{name} is not truncated; remove the key, or use ccmc or mr-ccmc")


def _check_fci(deck: Deck) -> None:
    for name in ("method", "projector", "population", "shift") if deck.method.is_fci else ():
        section = getattr(deck, name)
        for key in _given(
            section, *(key for key in type(section).model_fields if key not in ("name", "solver", "states"))
        ):
            raise deck.error(f"{name}.{key}", "fci makes such choices by itself; remove the key, or use i-fciqmc")


def _check_nevpt2(deck: Deck, external_system: bool) -> None:
    if deck.method.name != "nevpt2":
        return
    if external_system:
        raise deck.error("method.name", "nevpt2 makes its own CASSCF, so it takes no PySCF object; give the molecule")
    for key in walker_settings(deck) + ["properties.density"] * bool(deck.density):
        raise deck.error(key, "does not apply to nevpt2; remove the key")
    for own in deck.members.values() or [deck]:
        if own.system.fcidump:
            raise own.error("system.fcidump", "nevpt2 needs a molecule for its CASSCF; give atoms and a basis")
        if not own.system.casscf:
            example = "{casscf: {electrons: 6, orbitals: 6}} or {casscf: {orbitals: [N 2p]}}"
            raise own.error("system.orbitals", f"nevpt2 corrects a CASSCF; give one, as in {example}")
        for key in (
            key
            for key in ("basis_limit", "determinant", "lz")
            if key in _given(own.system, key) and getattr(own.system, key) is not False
        ):
            raise own.error(f"system.{key}", "cannot be used with nevpt2; remove the key")


def walker_settings(deck: Deck) -> list[str]:
    """The deck's keys that only a run with walkers can follow."""
    sections = {name: getattr(deck, name) for name in ("method", "projector", "population", "shift")}
    keys = [
        f"{name}.{key}" for name, section in sections.items() for key in _given(section, *type(section).model_fields)
    ]
    of_any_solver = ("name", "truncation", "correction", "solver", "states")
    return [key for key in keys if key.removeprefix("method.") not in of_any_solver]


def _check_solver(deck: Deck) -> None:
    solver, name = deck.method.solver, deck.method.name
    if solver and name not in ("ccmc", "mr-ccmc", "fci"):
        raise deck.error(
            "method.solver", f"only ccmc, mr-ccmc and fci have a choice, and this is {name}; remove the key"
        )
    if solver and name not in (solved := SOLVERS[solver].methods):
        able = " or ".join(other for other, entry in SOLVERS.items() if name in entry.methods)
        raise deck.error("method.solver", f"{solver} solves only {' and '.join(solved)}; use {able}")
    if solver not in (None, "selection", "dmrg") and name == "fci" and (deck.density or deck.states > 1):
        what = "properties" if deck.density else "several states"
        raise deck.error("method.solver", f"fci finds {what} only by selection or by dmrg; remove the key")
    if deck.method.solver == "contraction" and (unused := walker_settings(deck)):
        raise deck.error(unused[0], "applies to walkers, and method.solver is contraction; remove one")
    if deck.method.correction and (unused := ["method.solver"] * (solver == "walkers") + walker_settings(deck)):
        raise deck.error(unused[0], "asks for walkers, and method.correction needs contraction; remove one")


def _check_states_and_properties(deck: Deck) -> None:
    method, cure = deck.method, "remove the key, or use fci, fciqmc or i-fciqmc"
    if method.is_coupled_cluster and deck.states > 1:
        raise deck.error("method.states", f"{method.name} finds one state; {cure}")
    if method.is_coupled_cluster and deck.density:
        raise deck.error("properties.density", f"{method.name} gives no density matrices; {cure}")
    if deck.states == 1:
        return
    if not method.trial_vector:
        raise deck.error("method.trial_vector", "several states are kept apart by their trial vectors; remove the key")
    if method.start not in (None, "trial"):
        raise deck.error("method.start", "several states start from their trial vectors; remove the key")
    if method.core_size and method.core_size < (fewest := _CORE_PER_STATE * deck.states):
        raise deck.error(
            "method.core_size", f"{deck.states} states need at least {fewest}; raise it, or remove the key"
        )


def _check_references(deck: Deck) -> None:
    references = deck.references
    if references is None:
        return
    _at_most_one(deck, "references", "cas", "determinants", "file")
    _at_most_one(deck, "references", "compress", "two_reference")
    if references.reduce and (unused := _given(references, "compress", "two_reference", "screen")):
        raise deck.error(f"references.{unused[0]}", "cannot be used with references.reduce; remove one")
    if references.cas is None:
        if not references.determinants and references.file is None:
            raise deck.error("references", "give a cas, a list of determinants or a file of them")
        if unused := _given(references, "compress", "two_reference") + ["reduce"] * bool(references.reduce):
            raise deck.error(f"references.{unused[0]}", "applies to a CAS only; remove it, or give references.cas")
        return
    _check_cas(deck, "references.cas", references.cas)
    if not references.cas.has_counts:
        for key in _given(references, "compress", "two_reference"):
            raise deck.error(
                f"references.{key}", "needs a CAS of known size; give electrons and size beside its orbitals"
            )
        return
    electrons, size = references.cas.counts
    if references.compress and (electrons != size or size % 2 or size < 6):
        raise deck.error(
            "references.compress",
            f"is defined for CAS(n,n) with n even and at least 6, not for CAS({electrons},{size}); remove it",
        )
    if references.two_reference and (electrons != size or size % 2):
        raise deck.error(
            "references.two_reference",
            f"is defined for CAS(n,n) with n even, not for CAS({electrons},{size}); "
            "name the second reference in references.determinants instead",
        )


def _check_references_by_character(deck: Deck, external_system: bool) -> None:
    cas, system, key = deck.references and deck.references.cas, deck.system, "references.cas.orbitals"
    if not (cas and cas.is_by_character):
        return
    if external_system or system.fcidump or system.orbitals == "natural":
        raise deck.error(
            key, "labels and auto need the deck's own molecule, in hf or casscf orbitals; list the orbitals"
        )
    if system.casscf and (cas.orbitals not in ("auto", system.casscf.orbitals) or cas.electrons):
        raise deck.error(key, "the CASSCF has chosen the active orbitals; write just `orbitals: auto` to take those")


def _check_cas(deck: Deck, key: str, cas: Cas) -> None:
    if cas.size is not None and not cas.is_by_character:
        raise deck.error(f"{key}.size", "applies only to labels and auto, since numbers give their own; remove it")
    if cas.electrons is None and (cas.size is not None or not cas.is_by_character):
        raise deck.error(f"{key}.electrons", "is missing; add it")
    if cas.has_counts and cas.counts[0] > 2 * cas.counts[1]:
        text = "{} electrons do not fit in {} spatial orbitals; give fewer, or more orbitals"
        raise deck.error(key, text.format(*cas.counts))

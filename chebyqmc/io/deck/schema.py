"""The keys of each section. None means that the program finds the value itself, or that the key does not apply.

The docstring under a key is what an editor shows for it. After changing a key, update docs/deck.md and run
`chebyqmc init --schema --overwrite chebyqmc/io/deck/deck.schema.json`.
"""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Tag,
    model_serializer,
    model_validator,
)

from chebyqmc.io.deck import values
from chebyqmc.io.deck.messages import canonical, quoted
from chebyqmc.io.deck.values import FLAG, MAX_ORBITALS, choice, integer, real
from chebyqmc.solvers.registry import names_for_decks

MAX_ORDER = 64
MAX_STATES = 20
SMALLEST_TARGET_ERROR = 2e-7  # hartree: no error bar goes below the kernels' precision of 1e-7
MAX_CORE_SIZE = 2_000_000
MAX_ELECTRONS = 2 * MAX_ORBITALS

Flag = Annotated[bool, FLAG]
File = Annotated[Path, values.PATH]
Seconds = Annotated[float, values.DURATION]
Walkers = Annotated[float, real(1, 1e12, counted=True)]
PerElement = Annotated[str | dict[str, str], values.PER_ELEMENT]


class Section(BaseModel):
    """A mapping of known keys, in which null is the same as absent."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _tidy_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            keys = ", ".join(cls.model_fields)
            raise ValueError(f"expected `key: value` pairs, not {quoted(given)}; the keys are {keys}")
        return {
            canonical(key): value
            for key, value in given.items()
            if value is not None or canonical(key) not in cls.model_fields
        }


class Occupied(Section):
    """A determinant: its occupied correlated orbitals, counted from 1 in the order that `check` prints."""

    alpha: Annotated[tuple[int, ...], values.ORBITALS]
    """Orbitals that hold an alpha electron."""
    beta: Annotated[tuple[int, ...], values.ORBITALS]
    """Orbitals that hold a beta electron."""


class Cas(Section):
    """A complete active space."""

    electrons: Annotated[int, integer(1, MAX_ELECTRONS)] | None = None
    """Number of active electrons. With labels or auto it follows from the orbitals, unless it is given."""
    orbitals: Annotated[int | tuple[int, ...] | tuple[str, ...] | Literal["auto"], values.ACTIVE_ORBITALS]
    """A count around the Fermi level, a list counted from 1, atomic labels such as [Fe 3d, S 3p], or auto."""
    size: Annotated[int, integer(1, MAX_ORBITALS)] | None = None
    """With labels or auto, and beside electrons: the number of active orbitals, in place of a threshold."""

    @model_serializer(mode="wrap")
    def _without_empty_size(self, dump: Any) -> Any:
        """So that the checkpoints of earlier releases still match their decks."""
        return {key: value for key, value in dump(self).items() if key != "size" or value is not None}

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(one for one in self.orbitals if isinstance(one, str)) if isinstance(self.orbitals, tuple) else ()

    @property
    def is_by_character(self) -> bool:
        """Whether it gives labels or auto, and not numbers."""
        return self.orbitals == "auto" or bool(self.labels)

    @property
    def has_counts(self) -> bool:
        """Whether its electrons and orbitals are known before the SCF."""
        return self.electrons is not None and not (self.is_by_character and self.size is None)

    @property
    def counts(self) -> tuple[int, int]:
        """Those two."""
        assert self.electrons is not None and self.has_counts
        return self.electrons, self.size or (self.orbitals if isinstance(self.orbitals, int) else len(self.orbitals))


class Casscf(Cas):
    """A state-averaged CASSCF calculation."""

    states: Annotated[int, integer(1, 100)] = 1
    """How many of the lowest states of the target spin and abelian irrep are averaged."""


class OrbitalsSection(Section):
    """Orbitals other than Hartree-Fock's."""

    casscf: Casscf
    """State-averaged CASSCF orbitals."""


def _read_orbital_name(value: Any) -> str:
    names = {"hf": "hf", "rhf": "hf", "rohf": "hf", "natural": "natural"}
    if canonical(str(value)) not in names:
        raise ValueError(f"expected hf, natural or {{casscf: {{electrons: ..., orbitals: ...}}}}, not {quoted(value)}")
    return names[canonical(str(value))]


UNION_TAGS = ("<name>", "<mapping>")  # pydantic puts these in the path of a faulty key
OrbitalChoice = Annotated[
    Annotated[Literal["hf", "natural"], BeforeValidator(_read_orbital_name), Tag("<name>")]
    | Annotated[OrbitalsSection, Tag("<mapping>")],
    Discriminator(lambda value: "<mapping>" if isinstance(value, dict | OrbitalsSection) else "<name>"),
]
_UNIT = choice("angstrom", "bohr", a="angstrom", ang="angstrom", angstroms="angstrom", au="bohr", b="bohr")
_SYMMETRY = choice("auto", "abelian", "none", true="auto", on="auto", yes="auto", false="none", off="none", no="none")
_SOLVER = values.Kind(lambda value: choice(*names_for_decks()).read(value), choice(*names_for_decks()).json_schema)
_X2C = choice("x2c", "none", sfx2c="x2c", sfx2c1e="x2c", x2c1e="x2c", false="none", off="none", no="none")
_RELATIVITY = values.Kind(lambda value: None if _X2C.read(value) == "none" else "x2c", _X2C.json_schema)
_EXCITATIONS = choice("heat-bath", "renormalised", renormalized="renormalised")


class SystemSection(Section):
    """The molecule or the integrals, the orbitals and the symmetry sector."""

    atoms: Annotated[str, values.ATOMS] | None = None
    """Atoms as in PySCF, `C 0 0 0; C 0 0 1.2`, or one a line."""
    xyz: File | None = None
    """An XYZ file, relative to the deck."""
    fcidump: File | None = None
    """An FCIDUMP file, relative to the deck."""
    basis: PerElement | None = None
    """The basis set's name, or a name for each element."""
    ecp: PerElement | None = None
    """The effective core potential's name, or a name for each element."""
    basis_limit: Flag | None = None
    """Go up the family of the basis, and extrapolate to its limit."""
    relativity: Annotated[Literal["x2c"] | None, _RELATIVITY] = None
    """x2c for the spin-free exact two-component Hamiltonian."""
    unit: Annotated[Literal["angstrom", "bohr"], _UNIT] = "angstrom"
    """The unit of the coordinates."""
    charge: Annotated[int, integer(-100, 100)] = 0
    """The total charge."""
    spin: Annotated[int, integer(-MAX_ORBITALS, MAX_ORBITALS)] | None = None
    """2Ms: alpha electrons less beta electrons."""
    multiplicity: Annotated[int | tuple[int, ...], values.MULTIPLICITY] | None = None
    """2S + 1: the run finds the lowest state of this spin. A list, such as [1, 3, 5], gives a spin ladder."""
    frozen_core: Annotated[int | Literal["auto"], values.FROZEN_CORE] = 0
    """Number of lowest spatial orbitals kept doubly occupied, or auto for the usual chemical core."""
    frozen_virtual: Annotated[int, integer(0, 10_000)] = 0
    """Number of highest spatial orbitals kept empty."""
    symmetry: Annotated[Literal["auto", "abelian", "none"], _SYMMETRY] = "auto"
    """auto: the most there is, with Lz for linear molecules. abelian: D2h or a subgroup."""
    occupation: Annotated[dict[str, int | tuple[int, int]], values.OCCUPATION] | None = None
    """Electrons in each irrep for the SCF, as a count or [alpha, beta]."""
    orbitals: OrbitalChoice = "hf"
    """hf (RHF or ROHF), natural (of a selected CI), or {casscf: {electrons, orbitals, states}}."""
    determinant: Occupied | None = None
    """The primary reference. It fixes the symmetry sector."""
    irrep: Annotated[str, values.LABEL] | None = None
    """The irrep of the state, when no determinant is given."""
    lz: Annotated[int, integer(-100, 100)] | None = None
    """The Lz of the state, when no determinant is given."""

    @property
    def core_size(self) -> int:
        """The frozen orbitals, once the molecule has given `auto` its number."""
        assert isinstance(self.frozen_core, int)
        return self.frozen_core

    @property
    def casscf(self) -> Casscf | None:
        return None if isinstance(self.orbitals, str) else self.orbitals.casscf

    @property
    def ladder(self) -> tuple[int, ...]:
        """The multiplicities, if there are several."""
        return self.multiplicity if isinstance(self.multiplicity, tuple) else ()

    @property
    def own_multiplicity(self) -> int | None:
        """Of one run. A ladder has a run for each of its own."""
        return None if isinstance(self.multiplicity, tuple) else self.multiplicity

    @property
    def spin_key(self) -> str:
        """The key that sets `twice_ms`."""
        given = (key for key in ("multiplicity", "spin", "determinant") if getattr(self, key) is not None)
        return f"system.{next(given, 'spin')}"

    @property
    def twice_ms(self) -> int | None:
        """Of the run. A multiplicity has one energy at any Ms, and is run at |Ms| = S, where lower spins are absent."""
        given = self.determinant
        spin = len(given.alpha) - len(given.beta) if self.spin is None and given else self.spin
        return spin if self.own_multiplicity is None else (self.own_multiplicity - 1) * (-1 if (spin or 0) < 0 else 1)


class MethodSection(Section):
    """The equations to solve, and how they are sampled."""

    name: Annotated[
        Literal["fci", "fciqmc", "i-fciqmc", "ccmc", "mr-ccmc", "nevpt2"],
        choice("fci", "fciqmc", "i-fciqmc", "ccmc", "mr-ccmc", "nevpt2", scnevpt2="nevpt2"),
    ] = "ccmc"
    """fci is exact, i-fciqmc has the initiator rule, mr-ccmc has several references, and nevpt2 corrects a CASSCF."""
    truncation: Annotated[int, integer(1, MAX_ELECTRONS)] | None = None
    """Highest excitation level in coupled cluster: 2 (the default) for CCSD, 3 for CCSDT."""
    correction: Flag | None = None
    """Add the second-order energy of the excitations that coupled cluster leaves out."""
    solver: Annotated[str, _SOLVER] | None = None
    """In place of the program's choice: contraction or walkers, or for fci also selection, dmrg or increments."""
    states: Annotated[int, integer(1, MAX_STATES)] | None = None
    """How many of the lowest states of the sector to find: of any spin, unless system.multiplicity is given."""
    initiator: Annotated[float, real(0, 1e12)] | None = None
    """Walkers above which a determinant is an initiator, for i-fciqmc."""
    start: Annotated[Literal["reference", "mp1", "trial"], choice("reference", "mp1", "trial")] | None = None
    """The first vector: the trial vector (the default), the primary reference, or first-order amplitudes."""
    quasi_newton: Flag | None = None
    """Divide each residual by its gap. On unless the deck names projector.order or projector.time_step."""
    semi_stochastic: Flag = True
    """Apply the Hamiltonian exactly within a core of important determinants."""
    trial_vector: Flag = True
    """Also estimate the energy by projection on a trial vector."""
    core_size: Annotated[int, integer(1, MAX_CORE_SIZE)] | None = None
    """Determinants in the selected CI that gives the semi-stochastic core and the trial vector."""
    excitations: Annotated[Literal["heat-bath", "renormalised"], _EXCITATIONS] | None = None
    """The excitation generator: heat-bath if its tables fit, else renormalised."""

    @property
    def is_fci(self) -> bool:
        return self.name == "fci"

    @property
    def is_coupled_cluster(self) -> bool:
        return self.name in ("ccmc", "mr-ccmc")


class PropertiesSection(Section):
    """What to find beside the energy, with fci, fciqmc and i-fciqmc."""

    density: Annotated[int, integer(1, 2)] | None = None
    """1 gives the one-particle density matrix, dipoles and natural orbitals. 2 adds the two-particle matrix."""


class ReferencesSection(Section):
    """The reference space of mr-ccmc: exactly one of cas, determinants and file. Without it, the program chooses."""

    cas: Cas | None = None
    """Every determinant of a complete active space."""
    determinants: tuple[Occupied, ...] | None = None
    """A list of determinants. The primary reference is always included."""
    file: File | None = None
    """A file of determinants, relative to the deck: lines such as 22ab00, or a YAML list."""
    compress: Flag = False
    """Keep the determinants of CAS(n, n) within n/2 - 2 excitations of its bottom or top one."""
    two_reference: Flag = False
    """Keep only the bottom and top determinants of the CAS, for use with a higher truncation."""
    reduce: Flag | None = None
    """Keep only the part of the CAS that matters, which the program chooses and grows in stages."""
    screen: Flag = False
    """Keep only references in the primary reference's symmetry sector."""
    search: Annotated[Literal["auto", "bk-tree", "linear"], choice("auto", "bk-tree", "linear")] = "auto"
    """How the nearest reference is found: the same results, at different speeds."""


class ProjectorSection(Section):
    """The wall-Chebyshev projector, or the linear one."""

    order: Annotated[int, integer(1, MAX_ORDER)] | None = None
    """Order of the wall-Chebyshev projector."""
    time_step: Annotated[float, real(1e-12, 1000)] | None = None
    """Use the linear projector with this step, in atomic units."""
    range_scale: Annotated[float, real(0.01, 100)] | None = None
    """Safety factor on the estimated spectral range."""
    spectral_range: Annotated[float, real(1e-6, 1e9)] | None = None
    """The spectral range itself, in hartree."""


class PopulationSection(Section):
    """Numbers of walkers, found by the program when absent."""

    initial: Walkers | None = None
    """Walkers on the primary reference at the start."""
    target: Walkers | None = None
    """The total population to hold."""
    reference: Walkers | None = None
    """Hold this many walkers on the primary reference, while the total finds its own level."""


class ShiftSection(Section):
    """Population control."""

    damping: Annotated[float, real(1e-12, 1e6)] | None = None
    """zeta, the response of the shift to the growth of the population."""
    forcing: Annotated[float | Literal["critical"], values.FORCING] = "critical"
    """xi, the pull towards the target population: a number (0 for none), or critical for zeta^2 / 4."""


class RunSection(Section):
    """When to stop: at whichever of iterations, target_error and wall_time comes first."""

    iterations: Annotated[int, integer(1, 10**12)] | None = None
    """Most iterations, each one whole projector, or for fci one stage or sweep."""
    target_error: Annotated[float, values.energy(SMALLEST_TARGET_ERROR, 1)] | None = None
    """The standard error to reach: in hartree, or with a unit such as kcal/mol, kJ/mol, eV or per cm."""
    wall_time: Seconds | None = None
    """Longest time, as 90s, 20m, 12h or 12:00:00."""
    memory: Annotated[float, values.SIZE] | None = None
    """Most memory on a node, as 800M or 16G. By default all that the machine or the job allows."""
    seed: Annotated[int, integer(0, 2**63 - 1)] | None = None
    """The random seed: drawn and recorded when absent."""
    checkpoint_every: Seconds | None = None
    """Time between checkpoints, as 90s, 20m, 12h or 12:00:00."""

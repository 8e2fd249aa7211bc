"""What PySCF asks of an `fcisolver`."""

import math
import sys
from numbers import Integral, Real
from typing import Any, cast

import numpy as np
from pyscf import ao2mo, fci, gto, lib, symm
from pyscf.lib import logger
from pyscf.symm.basis import linearmole_irrep2momentum
from threadpoolctl import threadpool_limits

from chebyqmc.chem.fcisolver.active_space import ActiveSpace, active_hamiltonian, select, suits
from chebyqmc.chem.fcisolver.root import NO_VECTOR, Absent, NotServed, Root, refusal
from chebyqmc.chem.fcisolver.swept_space import SweptSpace
from chebyqmc.chem.fcisolver.wanted import Wanted
from chebyqmc.chem.fcisolver.whole_vectors import WholeVectors
from chebyqmc.core.analysis import reached_target
from chebyqmc.core.hamiltonian import MAX_ORBITALS
from chebyqmc.core.machine import release_freed_memory, resident_bytes
from chebyqmc.core.parallel import MOST_THREADS, Ranks, thread_count
from chebyqmc.core.space import Floats
from chebyqmc.errors import InputError
from chebyqmc.solvers.task import chosen_seed

_LINEAR = ("Dooh", "Coov")
_FINEST_TARGET = 2e-7  # hartree
_FORBIDDEN = 1e-4  # hartree: a larger integral that the labels forbid means that they are wrong


class FCISolver(lib.StreamObject):
    """Extrapolated selected CI or DMRG as `mc.fcisolver` in PySCF's CASCI and CASSCF. It writes no files.

    `target_error` is the whole standard error of each state, in hartree. Without a `multiplicity` (2S + 1) or
    `mc.fix_spin_`, it finds the lowest states of any spin. After `kernel`, `error` has the error of each state, and
    `converged` says whether they met the target.
    """

    # PySCF's settings of its own Davidson method. They may be read and set, but `target_error` alone decides.
    conv_tol, conv_tol_residual, lindep, level_shift = 1e-10, None, 1e-14, 1e-3
    max_cycle, max_space, pspace_size, davidson_only, lessio = 100, 12, 400, False, False

    def __init__(
        self,
        mol: gto.Mole | None = None,
        *,
        seed: int | None = None,
        target_error: float = 1e-4,
        threads: int | None = None,
        multiplicity: int | None = None,
    ) -> None:
        self.mol, self.verbose, self.stdout = mol, getattr(mol, "verbose", 0), getattr(mol, "stdout", sys.stdout)
        self.seed, self.target_error, self.threads = chosen_seed(seed), target_error, threads
        self.multiplicity, self.nroots, self.converged = multiplicity, 1, False
        self.spin: int | None = None  # 2Ms. As in PySCF, it overrides a pair of numbers of electrons
        self.max_memory = self._usual_memory = getattr(mol, "max_memory", lib.param.MAX_MEMORY)  # MB
        self.norb = self.nelec = self.eci = self.ci = self.sym_allowed_idx = cast(Any, None)
        self.orbsym: Any = None
        self.wfnsym: int | str | None = None
        self.error: float | list[float] | None = None
        self._handed_out: list[list[Any]] = []
        self._space: ActiveSpace | SweptSpace | None = None
        self._check_settings()

    @property
    def e_tot(self) -> Any:
        return self.eci

    @property
    def nstates(self) -> int:
        return self.nroots

    @nstates.setter
    def nstates(self, count: int) -> None:
        self.nroots = count

    def _check_settings(self) -> None:
        whole = {"seed": (0, 2**63 - 1), "threads": (1, MOST_THREADS), "multiplicity": (1, 2 * MAX_ORBITALS)}
        for name, (least, most) in whole.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
                raise InputError(f"{name} is {value!r}, but must be a whole number from {least} to {most}")
        if not (isinstance(self.target_error, Real) and _FINEST_TARGET <= float(self.target_error) <= 1):
            raise InputError(f"target_error is {self.target_error!r}, but must be from {_FINEST_TARGET:g} to 1 hartree")

    def dump_flags(self, verbose: Any = None) -> "FCISolver":
        log = logger.new_logger(self, verbose)
        log.info("******** chebyqmc.FCISolver ********")
        for name in ("target_error", "seed", "threads", "multiplicity", "nroots", "wfnsym"):
            log.info("%s = %s", name, getattr(self, name))
        return self

    def kernel(
        self, h1e: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **options: Any
    ) -> Any:
        """The energy and a stand-in for the vector, or with several roots a list of each. It keeps its own vectors."""
        return self._solve(h1e, eri, norb, nelec, ecore, options, is_rough=False)

    def approx_kernel(
        self, h1e: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **options: Any
    ) -> Any:
        """For a trial step of the orbitals, within the determinants that were last selected."""
        return self._solve(h1e, eri, norb, nelec, ecore, options, is_rough=True)

    def _solve(
        self, h1e: Any, eri: Any, norb: int, nelec: Any, ecore: float, options: dict[str, Any], is_rough: bool
    ) -> Any:
        self._check_settings()
        if np.iscomplexobj(h1e) or np.iscomplexobj(eri) or np.shape(h1e) != (norb, norb):
            raise NotServed("chebyqmc.FCISolver needs real integrals in the same orbitals for both spins.")
        h1e, eri = np.array(h1e, dtype=float), np.array(ao2mo.restore(1, np.asarray(eri, dtype=float), norb))
        (electrons, spin_share), space = self._electrons(nelec, norb), self._space
        wanted, threads = self._wanted(h1e, electrons, options), thread_count(self.threads, Ranks())
        with threadpool_limits(1, "blas"):  # threaded sums do not repeat to the last bit
            is_kept = is_rough or options.get("keep_selection") or self._suits(h1e, eri)
            if space is None or space.wanted != wanted or not is_kept:
                space = select(wanted, h1e, eri, threads, self._memory(options), space)
                self._report(space, logger.new_logger(self, options.get("verbose")))
            hamiltonian = active_hamiltonian(h1e, eri, wanted.labels, space.rotation)
            self._space, solutions = space.solved_in(hamiltonian, threads, is_rough)
        self.converged, errors = (
            reached_target(space.analysis, wanted.target_error),
            [solution.error for solution in solutions],
        )
        energies = np.array([solution.energy + ecore for solution in solutions])
        whole = WholeVectors(wanted, h1e, eri, [solution.energy for solution in solutions], errors)
        roots = [Root(solution, spin_share, (whole, number)) for number, solution in enumerate(solutions)]
        self._handed_out = [*self._handed_out[-1:], roots]
        self.error = errors if wanted.states > 1 else errors[0]
        self.eci, self.ci = (energies, roots) if wanted.states > 1 else (energies[0], roots[0])
        self.norb, self.nelec = norb, fci.addons._unpack_nelec(nelec, self.spin)
        return self.eci, self.ci

    def _suits(self, h1e: Floats, eri: Floats) -> bool:
        return self._space is not None and suits(self._space, h1e, eri)

    def _memory(self, options: dict[str, Any]) -> float:
        """The bytes that the process may reach. PySCF passes what is left of mc.max_memory, which our own overrides."""
        is_passed = self.max_memory == self._usual_memory and options.get("max_memory") is not None
        release_freed_memory()  # or it would count now, and make room later
        return resident_bytes()[0] + 1e6 * (options["max_memory"] if is_passed else self.max_memory)

    def _report(self, space: ActiveSpace | SweptSpace, log: Any) -> None:
        error = space.analysis.largest_error
        log.info("chebyqmc: %s, error %.1e hartree", space.size, error)
        if not reached_target(space.analysis, space.wanted.target_error):
            log.warn(
                "chebyqmc: memory ran out at an error of %.1e hartree; raise mc.max_memory. %s",
                error,
                " ".join(space.analysis.warnings),
            )

    def _twice_spin(self, twice_ms: int) -> int | None:
        """`mc.fix_spin_` leaves S(S + 1) in `ss_value`, or None for the lowest spin."""
        if hasattr(self, "ss_value"):
            return abs(twice_ms) if self.ss_value is None else round(math.sqrt(1 + 4 * self.ss_value)) - 1
        return self.multiplicity and self.multiplicity - 1

    def _electrons(self, nelec: Any, norb: int) -> tuple[tuple[int, int], float]:
        """Those to solve for, and the share of their spin density that the electrons asked for have."""
        total = int(np.sum(nelec))
        given = total % 2 if isinstance(nelec, Integral) else int(nelec[0] - nelec[1])
        twice_ms = given if self.spin is None else int(self.spin)
        twice = self._twice_spin(twice_ms)
        twice = abs(twice_ms) if twice is None else twice
        if (
            not total
            or (total - twice) % 2
            or (total - twice_ms) % 2
            or not abs(twice_ms) <= twice <= min(total, 2 * norb - total)
        ):
            raise InputError(
                f"{total} active electrons in {norb} orbitals with 2Ms = {twice_ms} cannot have multiplicity "
                f"{twice + 1}. Change the active space or the spin."
            )
        return ((total + twice) // 2, (total - twice) // 2), twice_ms / (twice or 1)

    def _wanted(self, h1e: Floats, electrons: tuple[int, int], options: dict[str, Any]) -> Wanted:
        orbsym, wfnsym = (
            getattr(self, name) if options.get(name) is None else options[name] for name in ("orbsym", "wfnsym")
        )
        group = getattr(self.mol, "groupname", "C1")
        wfnsym = _irrep_number(group, wfnsym) if isinstance(wfnsym, str) else wfnsym
        if orbsym is None or not len(orbsym):
            if wfnsym:
                raise InputError("wfnsym needs the orbitals' irreps. Use a molecule with symmetry, or set orbsym.")
            orbsym, group = [0] * len(h1e), "C1"
        labels = np.asarray(orbsym) % 10
        if len(labels) != len(h1e) or abs(h1e[labels[:, None] != labels]).max(initial=0) > _FORBIDDEN:
            raise InputError(
                "fcisolver.orbsym does not fit these orbitals. Set it to None, for PySCF to find it again."
            )
        partners = getattr(orbsym, "degen_mapping", None) if group in _LINEAR else None
        momenta = [linearmole_irrep2momentum(int(label)) for label in orbsym] if partners is not None else []
        pairs = tuple((x, int(partners[x]), m) for x, m in enumerate(momenta) if m > 0 and partners is not None)
        lz = abs(linearmole_irrep2momentum(int(wfnsym))) if pairs and wfnsym is not None else None
        if wfnsym is None:  # as in PySCF, that of the determinant which fills the first orbitals
            wfnsym = np.bitwise_xor.reduce(labels[electrons[1] : electrons[0]])
        count, fixed_spin = int(options.get("nroots") or self.nroots), self._twice_spin(0) is not None
        symmetry = tuple(labels.tolist()), int(wfnsym) % 10
        return Wanted(electrons, *symmetry, count, fixed_spin, lz, pairs, float(self.target_error), int(self.seed))

    def make_rdm1(self, ci: Any = None, *_: Any, **options: Any) -> Floats:
        return _root(ci, options).solution.rdm1.copy()

    def make_rdm1s(self, ci: Any = None, *_: Any, **options: Any) -> tuple[Floats, Floats]:
        root = _root(ci, options)
        spin_density = root.spin_share * root.solution.spin_density()
        return (root.solution.rdm1 + spin_density) / 2, (root.solution.rdm1 - spin_density) / 2

    def make_rdm2(self, ci: Any = None, *others: Any, **options: Any) -> Floats:
        return FCISolver.make_rdm12(self, ci, *others, **options)[1]

    def make_rdm12(
        self,
        ci: Any = None,
        norb: Any = None,
        nelec: Any = None,
        link_index: Any = None,
        reorder: bool = True,
        **options: Any,
    ) -> tuple[Floats, Floats]:
        """The second is <p+ r+ s q>, or without `reorder` <p+ q r+ s>."""
        solution = _root(ci, options).solution
        one, two = solution.rdm1.copy(), solution.rdm2.copy()
        return one, two if reorder else two + np.einsum("ps,qr->pqrs", one, np.eye(len(one)))

    def spin_square(self, ci: Any = None, *_: Any, **options: Any) -> tuple[float, float]:
        s_squared = max(_root(ci, options).solution.s_squared, 0.0)
        return s_squared, math.sqrt(1 + 4 * s_squared)

    def energy(self, h1e: Any, eri: Any, fcivec: Any, norb: int, *_: Any, **__: Any) -> float:
        solution = _root(fcivec, {}).solution
        return float(np.vdot(h1e, solution.rdm1) + np.vdot(ao2mo.restore(1, np.asarray(eri), norb), solution.rdm2) / 2)

    absorb_h1e = contract_2e = make_hdiag = gen_linkstr = trans_rdm1 = trans_rdm12 = refusal(NO_VECTOR)

    def _make_dm123(self, ci: Any, *_: Any, **__: Any) -> tuple[Floats, ...]:
        whole, number = self._for_nevpt2(ci)
        return whole.three_matrices(number)

    def nevpt_intermediate(self, name: str, norb: int, nelec: Any, ci: Any) -> Floats:
        whole, number = self._for_nevpt2(ci)
        return whole.intermediate(name, number)

    def _for_nevpt2(self, ci: Any) -> tuple[WholeVectors, int]:
        """NEVPT2 solves again in natural orbitals, and puts all the new roots in the place of the one that it wants."""
        for roots in self._handed_out[:1] if isinstance(ci, list) else ():
            for number in (number for number, one in enumerate(roots) if one is ci):
                self._handed_out, roots[number] = [roots], (ci := ci[number])
        if not (whole := _root(ci, {}).whole):
            raise NotServed("NEVPT2 needs a state that has not been pickled. Run the kernel again first.")
        return whole

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(fci.direct_spin1_symm.FCISolver, name):
            raise Absent(f"chebyqmc.FCISolver has no {name}, since it holds no full CI vector. Use PySCF's own solver.")
        raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")


def _root(ci: Any, options: dict[str, Any]) -> Root:
    """PySCF's own name for the argument is `fcivec`."""
    if not isinstance(root := options.get("fcivec", ci), Root):
        raise NotServed("chebyqmc.FCISolver takes only one of its own states for a CI vector. Run its kernel first.")
    return root


def _irrep_number(group: str, name: str) -> int:
    try:
        return int(symm.irrep_name2id(group, name))
    except (KeyError, IndexError, ValueError, RuntimeError):
        raise InputError(
            f"wfnsym is {name!r}, which is no irrep of {group}. Give FCISolver the molecule, built with symmetry=True, "
            "and one of its irreps."
        ) from None

"""A basis too large to hold. The limits are lowered here, so that a small one counts as that."""

import json

import pytest
from pyscf import gto, mp, scf
from small_runs import invoke, save

import chebyqmc
from chebyqmc.chem.orbitals import outer
from chebyqmc.chem.orbitals.scf import hartree_fock
from chebyqmc.chem.outer.solver import WideClusters
from chebyqmc.chem.system import build_system
from chebyqmc.chem.system.from_pyscf import load_pyscf
from chebyqmc.chem.system.source import without_frozen
from chebyqmc.core.hamiltonian import second_order_energy
from chebyqmc.core.machine import Stopped
from chebyqmc.errors import InputError
from chebyqmc.io.deck import load_deck
from chebyqmc.io.results.milestones import Milestones

WATER = {"atoms": "H -1.43082 0 -0.8863; H 1.43082 0 -0.8863; O 0 0 0.22157", "unit": "bohr", "frozen_core": 1}
TRIPLE_ZETA = WATER | {"basis": "cc-pvtz"}
NITROGEN = {"atoms": "N 0 0 -1.03708; N 0 0 1.03708", "unit": "bohr", "basis": "cc-pvtz", "frozen_core": 2}
EXACT = -109.375299  # its SHCI, by Yao et al.


def fci(system, solver=None, **rules):
    return {"system": system, "method": {"name": "fci", "solver": solver}, "run": {"seed": 1, **rules}}


@pytest.fixture
def limit_to(monkeypatch):
    def limit(orbitals):
        monkeypatch.setattr(outer, "MAX_ORBITALS", orbitals)
        monkeypatch.setattr(hartree_fock, "MAX_ORBITALS", orbitals)

    return limit


def source_of(system, **rules):
    return without_frozen(load_pyscf(load_deck(fci(system, **rules)), None, 1, Milestones()))


def second_order_of(source):
    return second_order_energy(source.hamiltonian, source.determinant)


def test_inner_and_outer_orbitals_add_up_to_the_mp2_of_pyscf(limit_to):
    limit_to(30)
    system = source_of(TRIPLE_ZETA)
    mean_field = scf.RHF(gto.M(atom=WATER["atoms"], unit="bohr", basis="cc-pvtz", verbose=0)).run()
    assert 27 <= system.hamiltonian.orbitals <= 30 and system.hamiltonian.orbitals + system.outer.outer_orbitals == 57
    exact = mp.MP2(mean_field, frozen=1).run().e_corr
    assert second_order_of(system) + system.outer.outer_second_order == pytest.approx(exact, abs=2e-5)
    assert -0.04 < system.outer.outer_second_order < -0.01 and 0 < system.outer.cholesky_error < 2e-5


def test_a_looser_target_leaves_more_orbitals_out(monkeypatch):
    monkeypatch.setattr(outer, "LARGE_BASIS", 30)
    loose, tight, exact = (source_of(TRIPLE_ZETA, target_error=target).outer for target in (5e-3, 1e-3, 1e-6))
    assert exact is None and -1e-2 < loose.outer_second_order < -2e-3 < tight.outer_second_order < -1e-4


@pytest.mark.parametrize(
    "radical", [{"atoms": "O 0 0 0; H 0 0 0.97", "multiplicity": 2}, {"atoms": "C 0 0 0", "multiplicity": 3}]
)
def test_an_open_shell_keeps_its_lz_and_its_state(limit_to, radical):
    whole = source_of(system := radical | {"basis": "cc-pvtz", "frozen_core": 1})
    limit_to(22)
    inner = source_of(system)
    assert whole.outer is None and inner.hamiltonian.orbitals <= 22 and inner.hamiltonian.lz.sum() == 0
    assert inner.hamiltonian.sector(inner.determinant) == whole.hamiltonian.sector(whole.determinant)
    assert second_order_of(inner) + inner.outer.outer_second_order == pytest.approx(second_order_of(whole), abs=5e-4)


def test_the_outer_orbitals_are_an_increment_that_a_tighter_target_measures(limit_to, tmp_path):
    limit_to(46)
    rough = chebyqmc.run(fci(NITROGEN, "increments", target_error=1.3e-3), output=tmp_path, threads=1)
    added = rough.summary["increments"][-1]
    assert added["name"] == "outer orbitals" and added["energy"] < -4e-3 and added["error"] < 0.2 * -added["energy"]
    assert abs(rough.energy - EXACT) < 2 * rough.error and "wide_energy" not in rough.table
    result = chebyqmc.run(fci(NITROGEN, "increments", target_error=3e-4), output=tmp_path, threads=1, resume=True)
    assert (
        result.summary["stopped_by"] == "target_error"
        and result.summary["increments"][-1]["error"] < added["error"] / 2
    )
    assert abs(result.energy - EXACT) < 2 * result.error <= 6e-4 and len(result.plot().axes) == 5
    again = json.loads(invoke("analyse", tmp_path / "chebyqmc.csv", "--json").output)
    assert (again["energy"], again["states"][0]["error"]) == pytest.approx((result.energy, result.error), rel=1e-9)


def test_for_two_electrons_they_end_exact(limit_to, tmp_path):
    hydrogen = {"atoms": "H 0 0 0; H 0 0 0.74", "basis": "cc-pvtz"}
    exact = chebyqmc.run(fci(hydrogen)).energy
    limit_to(18)
    first = chebyqmc.run(fci(hydrogen, target_error=1e-3), output=tmp_path)
    assert first.reliable and 1e-5 < first.error < 3e-4 and abs(first.energy - exact) < 2 * first.error
    again = chebyqmc.run(fci(hydrogen, target_error=5e-6), output=tmp_path, resume=True)
    assert abs(again.energy - exact) < 2 * again.error < 1e-5 and again.plot().axes


def test_a_run_that_is_stopped_within_their_ccsd_goes_on_as_if_it_were_not(limit_to, tmp_path, monkeypatch):
    radical = fci({"atoms": "C 0 0 0; H 0 0 1.12", "basis": "cc-pvdz", "multiplicity": 2, "frozen_core": 1})
    exact = chebyqmc.run(radical).energy
    limit_to(14)
    radical["run"]["target_error"] = 1e-6
    unbroken, step = chebyqmc.run(radical), WideClusters.step
    assert unbroken.summary["stopped_by"] == "precision" and "more time" in unbroken.warnings[-1]
    assert abs(unbroken.energy - exact) < 2 * unbroken.error < 4e-4

    def stopping(solver):
        if len(solver.history) == 3:
            raise Stopped("wall_time")
        return step(solver)

    with monkeypatch.context() as patch:
        patch.setattr(WideClusters, "step", stopping)
        assert chebyqmc.run(radical, output=tmp_path).error > 5 * unbroken.error
    assert chebyqmc.run(radical, output=tmp_path, resume=True).energy == pytest.approx(unbroken.energy, abs=1e-9)


def test_a_broken_bond_keeps_the_error_of_mp2(limit_to):
    limit_to(18)
    result = chebyqmc.run(fci({"atoms": "H 0 0 0; H 0 0 3; H 0 0 6; H 0 0 9", "basis": "cc-pvdz"}, target_error=1e-6))
    assert result.summary["stopped_by"] == "precision" and not result.table["has_triples"].any()


def test_an_fcidump_holds_every_orbital(limit_to, tmp_path):
    limit_to(15)
    deck = save(fci(WATER | {"basis": "cc-pvdz"}), tmp_path)
    assert "in 23 orbitals" in invoke("fcidump", deck, "-o", tmp_path / "FCIDUMP").output


@pytest.mark.parametrize("method", [{"name": "ccmc"}, {"name": "fci", "states": 2}, {"name": "fci", "solver": "dmrg"}])
def test_what_needs_every_orbital_is_refused_at_once(monkeypatch, method):
    monkeypatch.setattr(gto.Mole, "intor", None)
    system = {"atoms": "C 0 0 0; C 0 0 1.3; C 0 0 2.6", "basis": "cc-pv5z"}
    with pytest.raises(InputError, match=r"273 correlated orbitals.*Only nevpt2, and fci"):
        build_system(load_deck({"system": system, "method": method}))

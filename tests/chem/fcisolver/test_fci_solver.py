"""FCISolver in PySCF's CASCI and CASSCF, against PySCF's own solver."""

import numpy as np
import pytest
from pyscf import gto, mcscf, mrpt, scf
from small_runs import WATER

import chebyqmc

pytestmark = pytest.mark.usefixtures("one_thread")
NITROGEN, CARBON, OXYGEN = "N 0 0 0; N 0 0 1.2", "C 0 0 0; C 0 0 1.5", "O 0 0 0; O 0 0 1.2"
AMMONIA = "N 0 0 0; H 0 0.95 0.38; H 0.83 -0.46 0.4; H -0.8 -0.48 0.35"


@pytest.fixture
def extrapolating(monkeypatch):
    """Small active spaces take the path of large ones."""
    for name, value in (("_SMALL_SECTOR", 0), ("_NEARLY_WHOLE", 0), ("_AFTER_A_DEAD_END", 0), ("FIRST_SIZE", 30)):
        monkeypatch.setattr(f"chebyqmc.solvers.sci.stages.{name}", value)
    monkeypatch.setattr("chebyqmc.chem.fcisolver.active_space._SMALL_SECTOR", 0)
    monkeypatch.setattr("chebyqmc.core.states.search.WHOLE_SECTOR", 0)
    monkeypatch.setattr("chebyqmc.core.states.contest.SIZES", (10, 40, 160))


def both(atoms, active, kind=mcscf.CASSCF, prepare=lambda mc: mc, target=1e-4, **molecule):
    """Ours and PySCF's, run."""
    mol = gto.M(atom=atoms, basis="6-31g", verbose=0, **molecule)
    mean_field = scf.RHF(mol).run()
    ours, theirs = kind(mean_field, *active), kind(mean_field, *active)
    ours.fcisolver = chebyqmc.FCISolver(mol, seed=1, target_error=target, threads=1)
    ours, theirs = prepare(ours).run(), prepare(theirs).run()
    assert ours.converged and theirs.converged
    return ours, theirs


@pytest.mark.usefixtures("extrapolating")
@pytest.mark.parametrize(("kind", "symmetry"), [(mcscf.CASSCF, False), (mcscf.CASSCF, True), (mcscf.CASCI, False)])
def test_the_energy_and_gradient_of_a_selected_space(kind, symmetry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ours, theirs = both(*((WATER["atoms"], (8, 8)) if symmetry else (NITROGEN, (8, 10))), kind, symmetry=symmetry)
    assert len(ours.fcisolver._space.selections) == 2 and not list(tmp_path.iterdir())
    assert abs(ours.e_tot - theirs.e_tot) < 4 * ours.fcisolver.error + 1e-6 and ours.fcisolver.error < 1e-4
    assert abs(ours.nuc_grad_method().kernel() - theirs.nuc_grad_method().kernel()).max() < 2e-4
    assert abs(ours.make_rdm1() - theirs.make_rdm1()).max() < 5e-3


def test_a_state_average_keeps_to_its_term_and_spin():
    """In D2h the second state would be a Delta state, and without a fixed spin a triplet."""
    ours, theirs = both(CARBON, (8, 8), prepare=lambda mc: mc.fix_spin_(ss=0).state_average([0.5, 0.5]), symmetry=True)
    assert ours.e_states == pytest.approx(theirs.e_states, abs=2e-5)
    with pytest.raises(chebyqmc.InputError, match="state-averaged gradients"):
        ours.nuc_grad_method().kernel(state=0)


@pytest.mark.usefixtures("extrapolating")
def test_a_selected_state_average_has_any_spin():
    ours, theirs = both(AMMONIA, (7, 8), prepare=lambda mc: mc.state_average([0.5, 0.5]))
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=4 * max(ours.fcisolver.error) + 1e-6)
    assert ours.fcisolver.states_spin_square(ours.ci, 7, (4, 4))[0] == pytest.approx([0, 2], abs=1e-3)


def test_an_open_shell_and_its_spin_density():
    ours, theirs = both(OXYGEN, (6, 8), symmetry=True, spin=2)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)
    assert np.array(ours.make_rdm1s()) == pytest.approx(np.array(theirs.make_rdm1s()), abs=1e-3)


def test_what_it_cannot_serve_is_refused_by_name_and_a_run_takes_its_orbitals():
    ours, theirs = both(NITROGEN, (6, 6))
    deck = {"system": {"frozen_core": 4, "frozen_virtual": 8}, "method": {"name": "fci"}}
    assert chebyqmc.run(deck, scf=ours).energy == pytest.approx(theirs.e_tot, abs=1e-6)
    with pytest.raises(chebyqmc.InputError, match="second-order CASSCF"):
        ours.newton().kernel()


@pytest.mark.parametrize(("spin", "symmetry"), [(0, True), (2, False)])
def test_the_nevpt2_of_pyscf_takes_its_states(spin, symmetry, monkeypatch):
    mol = gto.M(atom="O 0 0 0; H 0 0.9 0.7; H 0 -0.9 0.7", basis="6-31g", spin=spin, symmetry=symmetry, verbose=0)
    mean_field = scf.RHF(mol).run()
    for roots in (1, 2):
        ours, theirs = mcscf.CASCI(mean_field, 7, 8), mcscf.CASCI(mean_field, 7, 8).fix_spin_(ss=spin * (spin + 2) / 4)
        ours.fcisolver = chebyqmc.FCISolver(mol, seed=1, target_error=1e-5, multiplicity=spin + 1)
        ours.fcisolver.nroots = theirs.fcisolver.nroots = roots
        ours.kernel(), theirs.kernel()
        for root in range(roots):
            assert mrpt.NEVPT(ours, root).kernel() == pytest.approx(mrpt.NEVPT(theirs, root).kernel(), abs=2e-6)
    monkeypatch.setattr("chebyqmc.chem.fcisolver.whole_vectors._MOST_DETERMINANTS", 100)
    with pytest.raises(chebyqmc.InputError, match="name: nevpt2"):
        mrpt.NEVPT(ours.run()).kernel()


@pytest.mark.parametrize("keys", [{"target_error": 0}, {"threads": 0}, {"seed": -1}, {"multiplicity": "triplet"}])
def test_bad_settings(keys):
    with pytest.raises(chebyqmc.InputError, match=next(iter(keys))):
        chebyqmc.FCISolver(None, **keys)


def test_a_deck_takes_it_for_a_large_casscf(monkeypatch):
    system = WATER | {"frozen_virtual": 5, "orbitals": {"casscf": {"electrons": 8, "orbitals": 7, "states": 2}}}
    deck = {"system": system, "method": {"name": "fci"}}
    usual = chebyqmc.run(deck)
    monkeypatch.setattr("chebyqmc.chem.orbitals.casscf.MAX_DETERMINANTS", 0)
    monkeypatch.setattr("chebyqmc.chem.orbitals.casscf.ActiveStates.solver", None)
    assert chebyqmc.run(deck).energy == pytest.approx(usual.energy, abs=5e-5)


def test_dmrg_serves_a_casscf_of_many_open_shells(monkeypatch):
    monkeypatch.setattr("chebyqmc.chem.fcisolver.swept_space.is_worth_a_trial", lambda *_: True)
    mol = gto.M(atom=[("H", (0, 0.1 * k * k / 9, 1.7 * k)) for k in range(10)], basis="6-31g", verbose=0)
    mean_field = scf.RHF(mol).run()
    ours = mcscf.CASSCF(mean_field, 10, 10).set(conv_tol=1e-6)
    ours.fcisolver = chebyqmc.FCISolver(mol, seed=1, target_error=1e-4, threads=1, multiplicity=1)
    ours.run()
    assert ours.converged and "bond dimension" in ours.fcisolver._space.size
    exact = mcscf.CASCI(mean_field, 10, 10).fix_spin_(ss=0).run(ours.mo_coeff)
    assert ours.e_tot == pytest.approx(exact.e_tot, abs=1e-4)
    for found, known in zip(*(one.fcisolver.make_rdm12(one.ci, 10, 10) for one in (ours, exact)), strict=True):
        assert abs(found - known).max() < 1e-3
    gradient = mcscf.CASSCF(mean_field, 10, 10).get_grad(ours.mo_coeff, exact.fcisolver.make_rdm12(exact.ci, 10, 10))
    assert np.linalg.norm(gradient) < 3e-3

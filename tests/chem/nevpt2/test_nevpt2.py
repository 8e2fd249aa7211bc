"""`nevpt2` against PySCF's, which forms the three- and four-particle matrices."""

import json

import numpy as np
import pytest
from pyscf import ao2mo, gto, mcscf, mrpt, scf
from small_runs import invoke, same, save

import chebyqmc

WATER, NITROGEN = "O 0 0 0; H 0 0.9 0.7; H 0.1 -0.8 0.7", "N 0 0 0; N 0 0 1.3"
METHYLENE = "C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42"


def nevpt2(atoms, casscf, states=None, basis="6-31g", **system):
    system = {"atoms": atoms, "basis": basis, "orbitals": {"casscf": casscf}, **system}
    return {"system": system, "method": {"name": "nevpt2", "states": states}}


def pyscf_casscf(atoms, electrons, size, spin=0, states=1, symmetry=False):
    mean_field = scf.RHF(gto.M(atom=atoms, basis="6-31g", spin=spin, symmetry=symmetry, verbose=0)).run()
    casscf = mcscf.CASSCF(mean_field, size, electrons).fix_spin_(ss=spin * (spin + 2) / 4)
    casscf = casscf.state_average([1 / states] * states) if states > 1 else casscf
    return casscf.run(conv_tol=1e-11)


def check(result, expected):
    assert result.reliable and result.summary["stopped_by"] == "target_error"
    for state, energy in zip(result.summary["states"], expected, strict=True):
        assert abs(state["energy"] - energy) < 2 * state["error"] < 5e-5
        assert state["energy"] == pytest.approx(state["active_space_energy"] + sum(state["nevpt2_classes"].values()))


@pytest.mark.parametrize(
    ("atoms", "electrons", "size", "spin"),
    [
        (WATER, 4, 4, 0),
        (NITROGEN, 6, 6, 0),
        (METHYLENE, 6, 6, 2),
        (METHYLENE, 2, 2, 2),
        ("Li 0 0 0; H 0 0 2; H 0 2 2", 3, 3, 1),
    ],
)
def test_the_energy_is_that_of_pyscf(atoms, electrons, size, spin):
    casscf = pyscf_casscf(atoms, electrons, size, spin, symmetry=True)
    result = chebyqmc.run(nevpt2(atoms, {"electrons": electrons, "orbitals": size}, spin=spin))
    check(result, [casscf.e_tot + mrpt.NEVPT(casscf).kernel()])


def test_each_state_has_its_own_correction_and_the_files_say_the_same(tmp_path):
    averaged = pyscf_casscf(WATER, 6, 5, states=2)
    roots = mcscf.CASCI(averaged._scf, 5, 6).fix_spin_(ss=0)
    roots.fcisolver.nroots = 2
    roots.kernel(averaged.mo_coeff)
    deck = save(nevpt2(WATER, {"electrons": 6, "orbitals": 5, "states": 2}, 2, symmetry="none"), tmp_path)
    result = chebyqmc.run(deck, output=tmp_path)
    check(result, [roots.e_tot[k] + mrpt.NEVPT(roots, root=k).kernel() for k in range(2)])
    analysed = json.loads(invoke("analyse", deck.with_suffix(".csv"), "--json").output)
    assert [state["energy"] for state in analysed["states"]] == [state["energy"] for state in result.summary["states"]]
    assert analysed["method"] == "nevpt2" and result.plot().axes


def test_a_frozen_core_is_as_if_it_were_part_of_the_nuclei():
    casscf = pyscf_casscf(WATER, 4, 4, symmetry=True)
    rest = mcscf.casci.CASCI(casscf._scf, 12, 8).set(mo_coeff=casscf.mo_coeff)
    (h1e, constant), model = rest.get_h1eff(), scf.RHF(gto.M(verbose=0).set(nelectron=8, incore_anyway=True))
    model.get_hcore, model.get_ovlp, model.energy_nuc = lambda *_: h1e, lambda *_: np.eye(12), lambda: constant
    model.set(_eri=ao2mo.restore(8, rest.get_h2eff(), 12), mo_coeff=np.eye(12))
    inner = mcscf.CASCI(model, 4, 4).run()
    result = chebyqmc.run(nevpt2(WATER, {"electrons": 4, "orbitals": 4}, frozen_core="auto"))
    check(result, [inner.e_tot + mrpt.NEVPT(inner).kernel()])


def test_cholesky_vectors_stay_within_the_error(monkeypatch):
    dense = chebyqmc.run(deck := nevpt2(WATER, {"electrons": 4, "orbitals": 4}, basis="cc-pvdz"))
    monkeypatch.setattr("chebyqmc.chem.orbitals.scf.hartree_fock._STORED_SHARE", 0)
    rough = chebyqmc.run(deck)
    assert 0 < abs(rough.energy - dense.energy) < rough.error < 5e-5
    monkeypatch.setattr("chebyqmc.chem.nevpt2.surroundings._OF_TARGET", 1e-3)
    assert abs(chebyqmc.run(deck).energy - dense.energy) < abs(rough.energy - dense.energy) / 3


def test_an_unfinished_sum_is_not_reliable_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr("chebyqmc.chem.nevpt2.solver._PER_STEP", 100)
    deck = nevpt2(WATER, {"electrons": 4, "orbitals": 4})
    unbroken, short = (
        chebyqmc.run(deck | {"run": {"seed": 1}}),
        chebyqmc.run(deck | {"run": {"seed": 1, "iterations": 2}}, output=tmp_path),
    )
    assert not short.reliable and abs(short.energy - unbroken.energy) < short.error
    assert same(chebyqmc.run(deck, output=tmp_path, resume=True), unbroken)


def test_an_intruder_is_reported():
    """The highest state of the two sigma orbitals of H2 lies above many that the active space lacks."""
    result = chebyqmc.run(nevpt2("H 0 0 0; H 0 0 0.74", {"electrons": 2, "orbitals": 2}, 2, "aug-cc-pvdz"))
    assert not result.reliable and any("State 2" in text and "intruder" in text for text in result.warnings)
    assert result.summary["states"][0]["reliable"]


def test_it_serves_a_ladder_and_a_scan(tmp_path):
    deck = nevpt2(METHYLENE, {"orbitals": ["C 2s", "C 2p", "H 1s"]}, frozen_core=1, multiplicity=[1, 3])
    result = chebyqmc.run(deck)
    assert [one["active_space"] for one in result.summary["species"].values()] == [{"electrons": 6, "size": 6}] * 2
    assert result.reliable and 0.03 < result.ladder[0]["gap"] < 0.07
    path = save(deck := nevpt2(NITROGEN, {"orbitals": ["N 2p"]}), tmp_path)
    assert invoke("scan", path, "--vary", "bond=1.2,1.3", "-o", tmp_path).exit_code == 0
    last = json.loads(
        sorted(path for path in tmp_path.rglob("*1.3*.json") if "timings" in path.read_text())[0].read_text()
    )
    assert last["energy"] == pytest.approx(chebyqmc.run(deck).energy, abs=2e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system": {"orbitals": "hf"}}, "corrects a CASSCF"),
        ({"system": {"basis_limit": True}}, "basis_limit: cannot be used with nevpt2"),
        ({"system": {"lz": 0}}, "lz: cannot be used with nevpt2"),
        ({"system": {"irrep": "E2gx"}}, "keeps no Lz"),
        (
            {"method": {"states": 20}, "system": {"orbitals": {"casscf": {"electrons": 4, "orbitals": 4}}}},
            "ask for fewer",
        ),
        ({"population": {"target": 100}}, "does not apply to nevpt2"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, message):
    deck = nevpt2(NITROGEN, {"electrons": 6, "orbitals": 6})
    with pytest.raises(chebyqmc.InputError, match=message):
        chebyqmc.run(deck | {section: deck.get(section, {}) | own for section, own in changes.items()})


def test_active_orbitals_that_the_casscf_does_not_fix_get_a_warning():
    idle, used = (
        chebyqmc.run(nevpt2("O 0 0 0; H 0 0 1", {"electrons": 3, "orbitals": 2}, symmetry="abelian")),
        chebyqmc.run(nevpt2(WATER, {"electrons": 4, "orbitals": 4})),
    )
    assert any("1 active orbital(s) are as good as full" in text for text in idle.warnings) and not used.warnings

"""Active orbitals by atomic labels and by `auto`, and what `check` says of them."""

import json

import numpy as np
import pytest
from pyscf import cc, gto, scf
from pyscf.mcscf import avas
from pyscf.tools import molden
from small_runs import invoke, save

import chebyqmc
from chebyqmc.chem.orbitals import active_space, quiet_and_serial, solve_orbitals
from chebyqmc.io.deck import load_deck
from chebyqmc.workflows.scan.molecules import coupled_cluster

NITROGEN = "N 0 0 0; N 0 0 1.1"
ALLYL = "C 0 0.45 0; C 1.23 -0.2 0; C -1.23 -0.2 0; H 0 1.54 0; "
ALLYL += "H 2.16 0.35 0; H -2.16 0.35 0; H 1.3 -1.28 0; H -1.3 -1.28 0"
RECTANGLE = "; ".join(
    f"{element} {x * own[0]} {y * own[1]} 0"
    for element, own in (("C", (0.78, 0.675)), ("H", (1.545, 1.44)))
    for x in (1, -1)
    for y in (1, -1)
)


def with_references(atoms, cas, basis="6-31g", **system):
    return {"system": {"atoms": atoms, "basis": basis, **system}, "references": {"cas": cas}, "run": {"seed": 1}}


def with_casscf(atoms, cas, basis="6-31g", **system):
    return {
        "system": {"atoms": atoms, "basis": basis, "orbitals": {"casscf": cas}, **system},
        "method": {"name": "nevpt2"},
    }


def solved(deck, previous=None):
    with quiet_and_serial():
        return solve_orbitals(load_deck(deck), previous)


@pytest.mark.parametrize(
    ("atoms", "spin", "labels"),
    [(NITROGEN, 0, ["N 2p"]), (ALLYL, 1, ["C 2pz"]), ("Mn 0 0 0; F 0 0 1.8; F 0 1.8 0", 5, ["Mn 3d", "F 2p"])],
)
def test_labels_give_the_space_of_avas_and_keep_the_determinant(atoms, spin, labels):
    solution = solved(with_references(atoms, {"orbitals": labels}, spin=spin))
    (orbitals,), mean_field = solution.orbitals, scf.ROHF(gto.M(atom=atoms, basis="6-31g", spin=spin, verbose=0))
    mean_field.set(mo_coeff=orbitals.coefficients, mo_occ=orbitals.electrons * 1.0, mo_energy=orbitals.energies)
    assert mean_field.energy_tot() == pytest.approx(solution.scf_energy, abs=1e-7)
    size, electrons, theirs = avas.avas(mean_field, labels, openshell_option=3, canonicalize=False)
    space = solution.active_space
    assert (space.electrons, len(space.occupations)) == (electrons, size)
    overlaps = space.coefficients.T @ mean_field.get_ovlp() @ theirs[:, solution.active]
    assert np.linalg.svd(overlaps, compute_uv=False) == pytest.approx(np.ones(size), abs=1e-6)


@pytest.mark.parametrize(
    ("atoms", "labels"), [(ALLYL, ["C 2pz"]), (RECTANGLE, ["C 2pz"]), ("H 0 0 0; H 0 0 0.6", ["H 1s"])]
)
def test_auto_holds_the_space_that_a_chemist_would_name_and_little_else(atoms, labels):
    found, named = (solved(with_references(atoms, {"orbitals": own}, frozen_core="auto")) for own in ("auto", labels))
    overlaps = named.active_space.coefficients.T @ named.mean_field.get_ovlp() @ found.active_space.coefficients
    assert np.linalg.svd(overlaps, compute_uv=False).min() > 0.9
    assert len(named.active) <= len(found.active) <= 2 * len(named.active)


def test_check_names_the_orbitals_and_saves_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    deck = save(with_casscf(RECTANGLE, {"orbitals": ["C 2pz"]}, "sto-3g"), tmp_path)
    space = json.loads(invoke("check", deck, "--json").output)["active_space"]
    occupations = [one["occupation"] for one in space["orbitals"]]
    assert (space["electrons"], space["size"]) == (4, 4) and sum(occupations) == pytest.approx(4)
    assert {one["character"] for one in space["orbitals"]} == {"C 2p 100%"} and 0.1 < sorted(occupations)[1] < 0.4
    mol, _, orbitals, saved, *_ = molden.load(space["molden"])
    assert saved == pytest.approx(occupations, abs=1e-4) and abs(orbitals[mol.search_ao_label("H")]).max() < 1e-8
    assert "4 electrons in 4 orbitals, in " in invoke("check", deck).output


def test_a_count_between_close_levels_gets_a_warning():
    (warning,) = solved(with_casscf(RECTANGLE, {"electrons": 4, "orbitals": 4})).warnings
    assert "takes one orbital (C 2p" in warning and "atomic labels" in warning
    assert not solved(with_casscf(NITROGEN, {"electrons": 6, "orbitals": 6})).warnings


def test_labels_serve_mr_ccmc_and_the_counts_take_the_place_of_the_threshold():
    result = chebyqmc.run(
        with_references("Li 0 0 0; H 0 0 3", {"orbitals": ["Li 2s", "H 1s"]}) | {"method": {"solver": "contraction"}}
    )
    exact = chebyqmc.run({"system": {"atoms": "Li 0 0 0; H 0 0 3", "basis": "6-31g"}, "method": {"name": "fci"}})
    assert result.summary["active_space"] == {"electrons": 2, "size": 2} and abs(result.energy - exact.energy) < 1e-4
    assert len(solved(with_references(NITROGEN, {"orbitals": ["N 2p"], "electrons": 4, "size": 4})).active) == 4


def test_a_curve_keeps_its_space():
    near, far = (with_references(f"N 0 0 0; N 0 0 {length}", {"orbitals": ["N 2p"]}) for length in (1.1, 2.0))
    first = solved(near)
    assert len(solved(far).active) != len(first.active) == len(solved(far, first).active)


def test_unlike_spaces_in_a_difference_get_a_warning():
    deck = with_casscf("H 0 0 0; H 0 0 0.74", {"electrons": 2, "orbitals": 2})
    larger = {"orbitals": {"casscf": {"electrons": 2, "orbitals": 3}}}
    result = chebyqmc.run(deck | {"species": {"a": {}, "b": larger}, "difference": {"a": 1, "b": -1}})
    assert any("leave -1 orbitals" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("cas", "message"),
    [
        ({"orbitals": ["N 3d"]}, "its choices are 1s, 2s, 2p"),
        ({"orbitals": ["O 2p"]}, "check the element"),
        ({"orbitals": ["N 2pxy"]}, "its choices are 2px, 2py, 2pz"),
        ({"orbitals": ["N2p"]}, "no atomic label"),
        ({"orbitals": ["N 2p", 4]}, "no atomic label"),
        ({"orbitals": "N 2p"}, "in brackets"),
        ({"orbitals": ["N 1s"]}, "all be full"),
        ({"orbitals": ["N 2p"], "electrons": 2}, "2 does not fit .* give 0 or 4"),
        ({"orbitals": ["N 2p"], "size": 6}, "electrons: is missing"),
        ({"orbitals": 6, "electrons": 6, "size": 6}, "only to labels"),
        ({"orbitals": 6}, "electrons: is missing"),
    ],
)
def test_a_bad_space_is_refused(cas, message):
    with pytest.raises(chebyqmc.InputError, match=message):
        chebyqmc.run(with_casscf(NITROGEN, cas))


def test_the_ccsd_t_of_a_scan_is_in_canonical_orbitals_whatever_the_references():
    deck = load_deck(with_references(NITROGEN, {"orbitals": ["N 2p"]}))
    solver = cc.CCSD(scf.RHF(gto.M(atom=NITROGEN, basis="6-31g", verbose=0)).run()).run()
    with quiet_and_serial():
        found = coupled_cluster(deck, solve_orbitals(deck))
    assert found["ccsd_t"] == pytest.approx(solver.e_tot + solver.ccsd_t(), abs=1e-6)


@pytest.mark.parametrize(("spins", "vary"), [(1, "system.basis=6-31g,cc-pvdz"), ([1, 3], "bond=1.6,1.8")])
def test_any_scan_keeps_the_size_of_its_first_space(spins, vary, tmp_path, monkeypatch):
    """The threshold is lowered after the first point, which would take in another orbital."""
    points, heaviest = [], active_space._heaviest

    def fickle(deck, key, cas, orbitals, kinds, weights):
        points.append((deck.system.basis, deck.system.atoms))
        monkeypatch.setattr(active_space, "_ON_LABELS", 0.2 if points[-1] == points[0] else 1e-4)
        return heaviest(deck, key, cas, orbitals, kinds, weights)

    monkeypatch.setattr(active_space, "_heaviest", fickle)
    system = {
        "atoms": "Li 0 0 0; H 0 0 1.6",
        "basis": "6-31g",
        "multiplicity": spins,
        "orbitals": {"casscf": {"orbitals": ["Li 2s", "H 1s"]}},
    }
    path = save({"system": system, "method": {"name": "nevpt2"}}, tmp_path)
    assert invoke("scan", path, "--vary", vary, "-o", tmp_path).exit_code == 0
    spaces = [json.loads(one.read_text()).get("active_space") for one in tmp_path.rglob("*.json")]
    assert [one for one in spaces if one] == [{"electrons": 2, "size": 2}] * 2 * np.size(spins)

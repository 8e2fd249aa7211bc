"""A list of multiplicities: the gaps, Heisenberg's J, and the files."""

import json

import numpy as np
import pytest
from pyscf import fci, gto, scf
from small_runs import invoke, save

import chebyqmc

CHAIN = "H 0 0 0; H 0 0 1.5; H 0 0 3.0; H 0 0 4.5"


def ladder(atoms, multiplicities, basis="6-31g", target=1e-5, **system):
    system = {"atoms": atoms, "basis": basis, "multiplicity": multiplicities, **system}
    return {"system": system, "method": {"name": "fci"}, "run": {"seed": 1, "target_error": target}}


def exact(atoms, multiplicity, basis="6-31g"):
    mean_field = scf.RHF(gto.M(atom=atoms, basis=basis, spin=multiplicity - 1, verbose=0)).run()
    return fci.addons.fix_spin(fci.FCI(mean_field)).kernel()[0]


def test_the_gaps_are_the_exact_ones_and_the_files_say_the_same(tmp_path):
    deck = save(ladder(CHAIN, [5, 1, 3]), tmp_path)
    result = chebyqmc.run(deck, output=tmp_path)
    energies = np.array([exact(CHAIN, multiplicity) for multiplicity in (1, 3, 5)])
    assert [rung["multiplicity"] for rung in result.ladder] == [1, 3, 5] and result.reliable
    assert [rung["gap"] for rung in result.ladder] == pytest.approx(energies - energies[0], abs=3e-5)
    assert all(rung["gap_error"] <= 1e-5 for rung in result.ladder)
    assert result.energy == result.ladder[0]["energy"] and result.difference is None
    slope, constant = np.polyfit([0, 2, 6], energies, 1)
    coupling = result.summary["heisenberg"]
    assert coupling["j"] == pytest.approx(-slope, abs=1e-5) and coupling["convention"] == "H = -2 J S1.S2"
    assert coupling["misfit"] == pytest.approx(abs(energies - constant - slope * np.array([0, 2, 6])).max(), abs=3e-5)

    table, picture = deck.with_suffix(".csv"), tmp_path / "ladder.png"
    analysed = json.loads(invoke("analyse", table, "--json").output)
    assert (analysed["ladder"], analysed["heisenberg"]) == (result.ladder, coupling)
    assert "H = -2 J S1.S2" in invoke("analyse", table, "--plot", picture).output and picture.exists()
    assert chebyqmc.run(result.summary["deck"]).ladder == result.ladder
    assert "== multiplicity-5\n" in invoke("check", deck).output


def test_the_gap_of_two_electrons_is_twice_j():
    result = chebyqmc.run(ladder(atoms := "H 0 0 0; H 0 0 2.5", [1, 3]))
    assert -2 * result.summary["heisenberg"]["j"] == pytest.approx(exact(atoms, 3) - exact(atoms, 1), abs=1e-6)


def test_the_lowest_state_may_have_any_spin_and_an_atom_has_no_j():
    result = chebyqmc.run(ladder("N 0 0 0", [2, 4], target=1e-4, frozen_core=1))
    doublet, quartet = result.ladder
    assert quartet["gap"] == 0 and result.energy == quartet["energy"] and 0.09 < doublet["gap"] < 0.12
    assert not any("A lower state" in text for text in result.warnings)  # the ladder has it
    assert result.summary["heisenberg"] is None and "Heisenberg" not in str(result)


def test_every_gap_meets_the_target_where_the_runs_have_errors():
    result = chebyqmc.run(ladder("O 0 0 0; H 0 0.9 0.8; H 0 -0.9 0.8", [1, 3, 5], target=2e-4))
    assert result.summary["stopped_by"] == "target_error"
    assert all(1e-6 < rung["gap_error"] <= 2e-4 for rung in result.ladder[1:])


def test_a_resumed_ladder_runs_only_the_new_spin(tmp_path):
    chebyqmc.run(ladder(CHAIN, [1, 3]), output=tmp_path)
    singlet = tmp_path / "chebyqmc_runs" / "multiplicity-1.json"
    written = singlet.stat().st_mtime_ns
    result = chebyqmc.run(ladder(CHAIN, [1, 3, 5]), output=tmp_path, resume=True)
    assert len(result.ladder) == 3 and singlet.stat().st_mtime_ns == written


def test_a_ladder_goes_to_the_limit():
    """The two energies of H2 at 4 bohr are those of Kolos and Wolniewicz."""
    result = chebyqmc.run(ladder("H 0 0 0; H 0 0 4", [1, 3], "cc-pvdz", 5e-4, unit="bohr", basis_limit=True))
    gap, error = result.ladder[1]["gap"], result.ladder[1]["gap_error"]
    assert result.reliable and abs(gap - (1.0163903 - 0.9933801)) < 3 * error < 1.5e-3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"multiplicity": [1, 2]}, "both 1 and 2"),
        ({"multiplicity": [3, 3]}, "listed twice"),
        ({"multiplicity": []}, "up to 50"),
        ({"multiplicity": "1, 3"}, "in brackets"),
        ({"multiplicity": [1, 7]}, "multiplicity 7"),
        ({"spin": 0}, "system.spin: suits one spin"),
    ],
)
def test_a_bad_ladder_is_refused(changes, message):
    deck = ladder(CHAIN, [1, 3])
    with pytest.raises(chebyqmc.InputError, match=message):
        chebyqmc.run(deck | {"system": deck["system"] | changes})


def test_a_species_has_one_spin():
    deck = ladder(CHAIN, [1, 3]) | {"species": {"chain": {}}, "difference": {"chain": 1}}
    with pytest.raises(chebyqmc.InputError, match="a species has one spin"):
        chebyqmc.run(deck)

"""A difference between species in one basis: its value, its files, and what it does when things go wrong."""

import csv
import io
import json
import math
import os
import shutil

import pytest
from pyscf import cc, fci, gto, mcscf, scf
from small_runs import COMMAND, finish, invoke, launch, reach_limit, save

import chebyqmc
from chebyqmc.errors import CalculationError
from chebyqmc.workflows.job import Job

WATER, HYDROXYL = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", "O 0 0 0; H 0 0 0.97"
BOND = {
    "system": {"basis": "6-31g", "frozen_core": "auto"},
    "species": {"water": {"atoms": WATER}, "OH": {"atoms": HYDROXYL}, "H": {"atoms": "H 0 0 0"}},
    "difference": {"OH": 1, "H": 1, "water": -1},
    "method": {"name": "fci"},
    "run": {"target_error": "0.1 kcal/mol", "seed": 1},
}


def small(species, weights, basis="6-31g", **system):
    deck = {"system": {"basis": basis, **system}, "species": species, "difference": weights}
    return deck | {"method": {"name": "fci"}, "run": {"seed": 1}}


TINY = small({"h2": {"atoms": "H 0 0 0; H 0 0 0.74"}, "h": {"atoms": "H 0 0 0"}}, {"h": 2, "h2": -1})


def mean_field(atoms, basis="6-31g", **options):
    return scf.RHF(gto.M(atom=atoms, basis=basis, spin=None, verbose=0, **options)).run(conv_tol=1e-11)


def exact(atoms, frozen=0, basis="6-31g"):

    own = mean_field(atoms, basis)
    if not frozen:
        return fci.FCI(own).kernel()[0]
    return mcscf.CASCI(own, own.mol.nao - frozen, own.mol.nelectron - 2 * frozen).kernel()[0]


@pytest.fixture(scope="module")
def bond(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bond")
    done = invoke("run", save(BOND, folder), "-o", folder, "--threads", 1)
    assert done.exit_code == 0, done.output
    return folder, json.loads((folder / "deck.json").read_text()), done.output


def test_the_difference_meets_its_own_target_and_holds_the_exact_value(bond):
    _, summary, output = bond
    value, error, species = summary["difference"], summary["difference_error"], summary["species"]
    assert summary["reliable"] and summary["stopped_by"] == "target_error" and error <= 0.1 / 627.5
    assert abs(value - (exact(HYDROXYL, 1) + exact("H 0 0 0") - exact(WATER, 1))) < 3 * error
    assert value == pytest.approx(sum(one["weight"] * one["energy"] for one in species.values()), abs=1e-12)
    assert error == pytest.approx(math.hypot(*(one["error"] for one in species.values())))
    assert f"{627.509474 * value:.2f}"[:-1] in output and not summary["warnings"]
    assert all(words in output for words in ("kJ/mol", "eV", "per cm", "core correlation", "zero-point", "spin-orbit"))


def test_the_filled_deck_repeats_the_run_on_other_threads_and_leaves_no_file(bond, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    result = chebyqmc.run(bond[1]["deck"], threads=2)
    assert (result.difference, result.difference_error) == (bond[1]["difference"], bond[1]["difference_error"])
    assert list(result.table["species"]) == list(result.summary["species"]) and not os.listdir(tmp_path)
    assert "kcal/mol" in str(result) and result.plot().axes


@pytest.mark.skipif(not shutil.which("mpiexec"), reason="it needs MPI")
def test_two_ranks_give_the_same_difference(bond, tmp_path):
    pytest.importorskip("mpi4py")
    status, _, errors = finish(launch("mpiexec", "-n", 2, *COMMAND, "run", bond[0] / "deck.yaml", "-o", tmp_path))
    assert status == 0, errors
    assert json.loads((tmp_path / "deck.json").read_text())["difference"] == bond[1]["difference"]


@pytest.mark.parametrize("method", [{"name": "ccmc"}, {"name": "mr-ccmc", "correction": True}])
def test_coupled_cluster_gives_a_difference_too(method):
    system = BOND["system"] | {"symmetry": "abelian"}  # PySCF's orbitals of OH are real
    result = chebyqmc.run(BOND | {"system": system, "method": method, "run": {"target_error": 1e-4, "seed": 1}})
    assert result.reliable and result.error <= 1e-4 and "beyond the truncation" in str(result)
    if method["name"] == "ccmc":
        hydroxyl, water = (cc.CCSD(mean_field(atoms), frozen=1).run().e_tot for atoms in (HYDROXYL, WATER))
        assert abs(result.difference - (hydroxyl + exact("H 0 0 0") - water)) < 3 * result.error
    else:
        miss = result.difference - (exact(HYDROXYL, 1) + exact("H 0 0 0") - exact(WATER, 1))
        assert abs(miss) < 3 * math.hypot(result.error, result.summary["truncation_error"]) < 3e-3


def test_the_time_goes_to_the_species_whose_weight_makes_it_matter():
    def errors(weights):
        species = {"a": {"atoms": WATER}, "b": {"atoms": WATER}}
        deck = small(species, weights, "cc-pvdz", frozen_core="auto") | {"run": {"target_error": 2e-4, "seed": 1}}
        return [one["error"] for one in chebyqmc.run(deck).summary["species"].values()]

    heavy, light = errors({"a": 1, "b": -0.001})
    assert heavy <= 2e-4 < light


def test_a_counterpoise_correction_is_a_difference():
    helium = {"alone": {"atoms": "He 0 0 0"}, "beside": {"atoms": "He 0 0 0; ghost-He 0 0 1.5"}}
    result = chebyqmc.run(small(helium, {"alone": 1, "beside": -1}, "cc-pvdz", frozen_core="auto"))
    lowering = exact("He 0 0 0", basis="cc-pvdz") - exact("He 0 0 0; ghost-He 0 0 1.5", basis="cc-pvdz")
    assert result.difference == pytest.approx(lowering, abs=5e-7) and lowering > 1e-4 and not result.warnings


@pytest.mark.parametrize(
    ("species", "warning"),
    [
        ({"atoms": "He 0 0 0", "charge": 1}, None),
        ({"atoms": "He 0 0 0; H 0 0 0.8", "charge": 1}, "The atoms of H do not balance: the weights leave +1"),
        ({"atoms": "He 0 0 0; H 0 0 0.8", "charge": 1}, "The charge does not balance"),
    ],
)
def test_what_does_not_balance_is_named_and_an_ionisation_is_not(species, warning):
    result = chebyqmc.run(small({"ion": species, "atom": {"atoms": "He 0 0 0"}}, {"ion": 1, "atom": -1}))
    assert result.reliable and (warning in " ".join(result.warnings) if warning else not result.warnings)


@pytest.mark.parametrize(
    ("molecule", "atom", "message"),
    [
        ({"frozen_core": 2}, {"frozen_core": 2}, r"freezes 2 orbital\(s\) on each N, but 1 in 'n2'.*auto"),
        ({"frozen_core": 2}, {}, r"freezes 0 orbital\(s\) on each N"),
        ({}, {"basis": "ccecp-cc-pvdz", "ecp": "ccecp"}, r"species.n.ecp: the core potential of N is not that in 'n2'"),
        ({}, {"basis": "cc-pvxz"}, r"species.n.basis: 'cc-pvxz' is neither"),
    ],
)
def test_unlike_cores_are_refused_before_anything_runs(tmp_path, molecule, atom, message):
    species = {"n2": {"atoms": "N 0 0 0; N 0 0 1.1"} | molecule, "n": {"atoms": "N 0 0 0"} | atom}
    with pytest.raises(chebyqmc.InputError, match=message):
        chebyqmc.run(small(species, {"n": 2, "n2": -1}), output=tmp_path)
    assert not os.listdir(tmp_path)


def test_any_name_stays_text_in_paths_and_in_the_table(tmp_path):
    names = ["NO", "no", "../up", '=cmd|"x", y', "$(touch x) 1e5", "'", "# \u03c3", "x.density", "007"]
    deck = small(dict.fromkeys(names, None), {name: k + 1 for k, name in enumerate(names)}, atoms="H 0 0 0")
    done = invoke("run", save(deck, tmp_path), "-o", tmp_path / "out")
    assert done.exit_code == 0 and sorted(os.listdir(tmp_path)) == ["deck.yaml", "out"]
    assert len({path.name.lower() for path in (tmp_path / "out/deck_runs").glob("*.csv")}) == len(names)
    assert "\n\"'=cmd" in (tmp_path / "out/deck.csv").read_text()
    analysed = json.loads(
        invoke("analyse", tmp_path / "out/deck.csv", "--json", "--plot", tmp_path / "a.png").output.rpartition("}")[0]
        + "}"
    )
    assert {name: one["weight"] for name, one in analysed["species"].items()} == deck["difference"]
    script = invoke("submit", tmp_path / "deck.yaml", "--dry-run", "--scheduler", "slurm", "-o", tmp_path / "job")
    assert script.exit_code == 0 and "touch" not in script.output and "#SBATCH --mem" in script.output


def as_a_spreadsheet_saves_it(text, delimiter=",", digits=12):
    def shown(cell):
        try:
            return f"{float(cell):.{digits}g}".replace(".", "," if delimiter == ";" else ".")
        except ValueError:
            return cell.upper() if cell in ("True", "False") else cell

    rows = [[*map(shown, row), *[""] * (14 - len(row))] for row in csv.reader(text.splitlines())]
    csv.writer(saved := io.StringIO(), delimiter=delimiter).writerows(rows)
    return "\ufeff" + saved.getvalue()


@pytest.mark.parametrize("delimiter", ",;\t")
def test_analyse_finds_the_result_again_after_a_spreadsheet(bond, tmp_path, delimiter):
    (tmp_path / "a.csv").write_text(as_a_spreadsheet_saves_it((bond[0] / "deck.csv").read_text(), delimiter))
    analysed = json.loads(invoke("analyse", tmp_path / "a.csv", "--json").output)
    assert analysed["difference"] == pytest.approx(bond[1]["difference"], abs=1e-9)
    assert (analysed["reliable"], analysed["left_out"]) == (True, bond[1]["left_out"])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: as_a_spreadsheet_saves_it(text, digits=5), "no longer add up"),
        (lambda text: "".join(text.splitlines(keepends=True)[:-1]), "has 2 rows of runs"),
        (lambda text: text[:-60], "line 1"),
        (lambda text: text.replace("format: 1", "format: 2"), "newer"),
        (lambda text: text.replace(",weight,", ",mass,"), "no header"),
    ],
)
def test_a_damaged_table_is_refused(bond, tmp_path, damage, message):
    (tmp_path / "a.csv").write_text(damage((bond[0] / "deck.csv").read_text()))
    done = invoke("analyse", tmp_path / "a.csv", "--json")
    assert done.exit_code == 2 and message in done.output


def test_check_shows_every_species(bond):
    found = json.loads(invoke("check", bond[0] / "deck.yaml", "--json").output)
    assert {name: one["electrons"] for name, one in found["species"].items()} == {"water": 8, "OH": 7, "H": 1}
    assert found["memory_bytes"] == max(one["memory_bytes"] for one in found["species"].values())
    assert "== water, with the weight -1" in invoke("check", bond[0] / "deck.yaml").output


@pytest.fixture
def set_ups(monkeypatch):
    """Lists the atoms of each, and lets a test do something in that of some atoms."""
    seen, actions, task = [], {}, Job.task

    def watched(job, deck=None):
        seen.append(job.deck.system.atoms)
        actions.get(seen[-1], lambda: None)()
        return task(job, deck)

    monkeypatch.setattr(Job, "task", watched)
    return seen, actions


def fail():
    raise CalculationError("it diverged.")


def stall(reason):
    reach_limit(reason)
    while True:
        pass


@pytest.mark.parametrize(
    ("action", "status", "message"),
    [(fail, 1, "OH, fci failed: it diverged"), (lambda: stall("signal"), 75, "a signal came before")],
)
def test_a_species_that_fails_or_is_interrupted_costs_the_others_nothing(
    bond, tmp_path, set_ups, action, status, message
):
    seen, actions = set_ups
    actions[HYDROXYL], run = action, ("run", bond[0] / "deck.yaml", "-o", tmp_path, "--threads", 1)
    done = invoke(*run)
    assert done.exit_code == status and message in done.output and "--resume goes on" in done.output
    assert invoke(*run).exit_code == 2
    actions.clear()
    assert invoke(*run, "--resume").exit_code == 0
    assert sorted(seen) == sorted(["H 0 0 0", HYDROXYL, HYDROXYL, WATER])
    summary = json.loads((tmp_path / "deck.json").read_text())
    assert abs(summary["difference"] - bond[1]["difference"]) < 3 * summary["error"] <= 0.3 / 627.5


def test_resuming_tightens_and_takes_new_species_but_no_changed_one(bond, tmp_path, set_ups):
    shutil.copytree(bond[0], tmp_path, dirs_exist_ok=True)
    run = "run", tmp_path / "deck.yaml", "-o", tmp_path, "--resume"
    before, refused = (tmp_path / "deck.json").read_text(), invoke(*run, "--set", "species.OH.atoms=O 0 0 0; H 0 0 1")
    assert refused.exit_code == 2 and "species.OH.atoms: the geometry is not" in refused.output
    assert invoke(*run, "--seed", 2).exit_code == 2 and (tmp_path / "deck.json").read_text() == before
    changes = "run.target_error=1e-6", "species.h2.atoms=H 0 0 0; H 0 0 0.74", "difference.h2=1", "difference.H=-1"
    assert invoke(*run, *(word for change in changes for word in ("--set", change))).exit_code == 0
    summary = json.loads((tmp_path / "deck.json").read_text())
    reaction = exact(HYDROXYL, 1) + exact("H 0 0 0; H 0 0 0.74") - exact("H 0 0 0") - exact(WATER, 1)
    assert abs(summary["difference"] - reaction) < 3 * summary["error"] <= 3e-6
    assert set_ups[0] == ["H 0 0 0; H 0 0 0.74"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def test_overwriting_keeps_the_earlier_results_until_a_run_has_an_energy(tmp_path, set_ups):
    chebyqmc.run(TINY, output=tmp_path)
    before, actions = contents(tmp_path), set_ups[1]
    actions |= {one["atoms"]: fail for one in TINY["species"].values()}
    with pytest.raises(CalculationError, match="earlier results are as they were"):
        chebyqmc.run(TINY, output=tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    chebyqmc.run(small({"he": {"atoms": "He 0 0 0"}}, {"he": 1}), output=tmp_path, overwrite=True)
    assert {path.stem for path in contents(tmp_path)} == {"chebyqmc", "DECKS", "he"}


def test_a_single_run_and_a_difference_never_take_each_others_files(tmp_path):
    single = {"system": {"atoms": "He 0 0 0", "basis": "6-31g"}, "method": {"name": "fci"}}
    for folder, first, second in ((tmp_path / "a", single, TINY), (tmp_path / "b", TINY, single)):
        chebyqmc.run(first, output=folder)
        with pytest.raises(chebyqmc.InputError, match="--overwrite"):
            chebyqmc.run(second, output=folder, resume=True)


def test_the_wall_time_is_that_of_all_the_species_and_each_gets_a_result():
    species = {"a": {"atoms": WATER}, "b": {"atoms": WATER.replace("0.587", "0.6")}}
    deck = small(species, {"a": 1, "b": -1}, "cc-pvdz") | {"run": {"wall_time": 6}}
    result = chebyqmc.run(deck, threads=1)
    assert result.summary["stopped_by"] == "wall_time" and result.reliable and result.error < 5e-3


def test_a_scan_varies_a_key_of_all_the_species_and_resumes(tmp_path):
    scan = "scan", save(TINY, tmp_path), "-o", tmp_path
    assert invoke(*scan, "--vary", "system.basis=sto-3g").exit_code == 0
    assert invoke(*scan, "--vary", "system.basis=6-31g,sto-3g", "--resume").exit_code == 0
    assert invoke(*scan, "--vary", "system.basis=6-31g", "--resume", "--set", "species.h.atoms=He 0 0 0").exit_code == 2
    for flag in ((), ("--overwrite",)):
        assert invoke(*scan, "--vary", "system.basis=6-31g,sto-3g", *flag).exit_code == (0 if flag else 2)
    rows = list(
        csv.DictReader(line for line in (tmp_path / "deck_system.basis.csv").read_text().splitlines() if line[0] != "#")
    )
    for row in rows:
        bond = 2 * exact("H 0 0 0", basis=row["value"]) - exact("H 0 0 0; H 0 0 0.74", basis=row["value"])
        assert float(row["energy"]) == pytest.approx(bond, abs=1e-6)
    assert len(rows) == 2

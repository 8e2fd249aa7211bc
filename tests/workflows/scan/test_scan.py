"""`chebyqmc scan`, from the values on the command line to the table."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pyscf import cc, fci, gto, scf

from chebyqmc.app.cli import main
from chebyqmc.chem.molecule.geometry import read_atoms
from chebyqmc.chem.system import OnCurve
from chebyqmc.chem.system.build import build_system
from chebyqmc.errors import InputError
from chebyqmc.workflows.scan import check_comparable
from chebyqmc.workflows.scan.binding import fit_binding
from chebyqmc.workflows.scan.curve import Curve
from chebyqmc.workflows.scan.molecules import Trail, coupled_cluster
from chebyqmc.workflows.scan.points import make_scan
from chebyqmc.workflows.scan.values import parse_vary

H2 = """
system: {atoms: H 0 0 0; H 0 0 0.74, basis: 6-31g}
method: {name: fciqmc}
population: {target: 500}
run: {iterations: 30, seed: 1}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("h2.yaml").write_text(H2)


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr("chebyqmc.workflows.scan.plot.draw_png", lambda *_: b"")


def scan(vary, *more):
    return CliRunner().invoke(
        main, ["scan", "h2.yaml", "--threads", "1", "--vary", vary, *more], catch_exceptions=False
    )


def table(path="h2_bond.csv"):
    return pd.read_csv(path, comment="#")


def scan_of(system, vary):
    Path("m.yaml").write_text(f"system: {{{system}}}")
    return make_scan(Path("m.yaml"), [], vary)


def h2(length):
    return scf.RHF(gto.M(atom=f"H 0 0 0; H 0 0 {length}", basis="6-31g", verbose=0)).run()


@pytest.mark.parametrize(
    ("text", "key", "values"),
    [
        ("bond=0.9:1.2:0.1, 1.20,3", "bond", ["0.9", "1", "1.1", "1.2", "3"]),
        ("Bond.1-2 = 2:1:0.4", "bond.1-2", ["2", "1.6", "1.2"]),
        ("population.target=1e3,1E4", "population.target", ["1000", "10000"]),
        ("system.basis=6-31g(d,p),cc-pvdz", "system.basis", ["6-31g(d,p)", "cc-pvdz"]),
        ("run.wall-time=1:30:00,2h", "run.wall_time", ["1:30:00", "2h"]),
        ("references.cas={electrons: 2, orbitals: 2}", "references.cas", ["{electrons: 2, orbitals: 2}"]),
    ],
)
def test_values(text, key, values):
    assert parse_vary(text) == (key, values)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("bond", "KEY=VALUES"),
        ("../x=1", "KEY=VALUES"),
        ("bond=1,,2", "missing"),
        ("bond=1:2", "first:last:step"),
        ("bond=1:2:0", "first:last:step"),
        ("bond=1:0.1:2", "longer than the range"),
        ("bond=1:1e99:1e-99", "at most 1000"),
        ("bond=-1", "not a bond length"),
        ("bond.1-3=1", "different atoms"),
        ("population.target=10,000", "commas separate"),
        ("population.targte=10", "did you mean target"),
        ("projector.order=1,0", "at '0'"),
        ("system.basis=nothing", "system.basis"),
    ],
)
def test_bad_input_gets_one_message_and_no_table(vary, message):
    result = scan(vary)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not list(Path().glob("*.csv"))


def test_a_bond_moves_its_fragment_and_nothing_else():
    (point,) = scan_of("atoms: He 1 0 0; H 4 4 0; H 4 4 1.4, unit: bohr, basis: sto-3g", "bond.1-2,3=10").points
    assert np.allclose([atom.position for atom in read_atoms(point.deck)], [(1, 0, 0), (7, 8, 0), (7, 8, 1.4)])


def test_a_binding_curve_agrees_with_fci():
    result = scan("bond=0.65:0.85:0.05,6", "--ccsd", "--set", "run.iterations=150")
    assert result.exit_code == 0
    found = table()
    exact = np.array([fci.FCI(h2(length)).kernel()[0] for length in found["value"]])
    assert (abs(found["energy"] - exact) < 4 * found["error"]).all()
    assert np.allclose(found["ccsd"], exact, rtol=0, atol=1e-7)
    assert found["seed"].nunique() == 6
    lines = Path("h2_bond.csv").read_text().splitlines()
    fit = dict(line[2:].split(": ") for line in lines if line.startswith("#"))
    fine = np.linspace(0.72, 0.78, 5)
    well = np.polynomial.Polynomial.fit(fine, [fci.FCI(h2(length)).kernel()[0] for length in fine], 4)
    r_e = min(well.deriv().roots(), key=lambda root: abs(root - 0.75)).real
    for name, value in (("r_e", r_e), ("d_e", exact[-1] - well(r_e))):
        assert abs(float(fit[name]) - value) < 4 * float(fit[f"{name}_error"]) + float(fit[f"{name}_fit_error"])
    assert fit["chebyqmc_scan_format"] == "1"
    assert Path("h2_bond.png").read_bytes().startswith(b"\x89PNG")


def morse(lengths):
    return 0.2 * (1 - np.exp(-2 * (lengths - 1.23))) ** 2


def test_the_errors_of_the_fit_are_the_scatter_of_its_results(monkeypatch):
    monkeypatch.setattr("chebyqmc.workflows.scan.binding._DRAWS", 40)
    lengths, random = np.array([1.1, 1.15, 1.2, 1.25, 1.3, 1.35, 1.4, 8, 9]), np.random.default_rng(1)
    errors = np.full(9, 1e-4)
    fits = [fit_binding(Curve(lengths, random.normal(morse(lengths), errors), errors))[0] for _ in range(40)]
    for name, exact in (("r_e", 1.23), ("d_e", 0.2)):
        deviations = [(fit.constants[name].value - exact) / fit.constants[name].error for fit in fits]
        assert 0.7 < np.sqrt(np.mean(np.square(deviations))) < 1.4


@pytest.mark.parametrize(
    ("lengths", "fitted", "warning"),
    [
        ([1.1, 1.3], False, "three or more"),
        ([1.3, 1.5, 2, 3], False, "minimum"),
        ([1.1, 1.2, 1.4], True, "level off"),
        ([1.1, 1.2, 1.3, 2, 2.001], True, "level off"),
    ],
)
def test_a_curve_that_cannot_give_the_constants_says_so(lengths, fitted, warning):
    lengths = np.array(lengths)
    binding, (text,) = fit_binding(Curve(lengths, morse(lengths), 1e-6 + 0 * lengths))
    assert (binding is not None, warning in text) == (fitted, True)


def test_the_state_is_carried_past_a_crossing():
    curve = scan_of("atoms: C 0 0 0; C 0 0 1, basis: sto-3g", "bond=1.5,1.9")
    stretched = curve.points[1].deck
    carried = build_system(stretched, OnCurve(lambda: Trail(curve).solution(1)))
    assert build_system(stretched).reference_irrep.startswith("Delta_g")
    mol = gto.M(atom="C 0 0 0; C 0 0 1.9", basis="sto-3g", symmetry=True, verbose=0)
    sigma = scf.RHF(mol).run(irrep_nelec={"A1g": 4, "A1u": 4, "E1ux": 2, "E1uy": 2})
    assert carried.hamiltonian.energy(carried.reference) == pytest.approx(sigma.e_tot, abs=1e-7)


def test_casscf_starts_from_the_last_point(monkeypatch):
    system = "atoms: Li 0 0 0; H 0 0 1, basis: sto-3g, orbitals: {casscf: {electrons: 2, orbitals: 2}}"
    curve = scan_of(system, "bond=1.5,2")
    fresh, trail = build_system(curve.points[1].deck), Trail(curve)
    trail.solution(0)
    monkeypatch.delattr("chebyqmc.chem.orbitals.casscf.choose_active")
    carried = build_system(curve.points[1].deck, OnCurve(lambda: trail.solution(1)))
    assert carried.hamiltonian.energy(carried.reference) == pytest.approx(
        fresh.hamiltonian.energy(fresh.reference), abs=1e-5
    )


def test_coupled_cluster_freezes_the_core_and_survives_a_change_of_group():
    curve = scan_of("atoms: O 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6, basis: sto-3g, frozen_core: 1", "bond.1-2=0.9,1")
    found = coupled_cluster(curve.points[1].deck, Trail(curve).solution(1))
    mol = gto.M(atom="O 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6", basis="sto-3g", verbose=0)
    ccsd = cc.CCSD(scf.RHF(mol).run(), frozen=1).run()
    assert found == pytest.approx({"ccsd": ccsd.e_tot, "ccsd_t": ccsd.e_tot + ccsd.ccsd_t()}, abs=1e-6)


def test_an_interrupted_scan_and_an_array_both_end_as_an_unbroken_one(monkeypatch, no_picture):
    vary = "bond=0.7,0.9,1.2"
    scan(vary, "-o", "whole")
    for point in "312":
        scan(vary, "-o", "array", "--resume", "--point", point)
    rows = []

    def interrupt(self, row):
        rows.append(row)
        if len(rows) == 40:
            os.kill(os.getpid(), signal.SIGUSR1)

    monkeypatch.setattr("chebyqmc.app.cli.progress.Display.iterated", interrupt)
    assert scan(vary).exit_code == 75
    assert list(table()["status"]) == ["iterations", "signal", "pending"]
    first = Path("h2_bond/0.7.h5").stat().st_mtime_ns
    assert scan(vary, "--resume").exit_code == 0
    assert Path("h2_bond/0.7.h5").stat().st_mtime_ns == first
    assert len({Path(place, "h2_bond.csv").read_text() for place in (".", "whole", "array")}) == 1


def test_a_failed_point_is_passed_and_its_text_stays_text():
    result = scan("system.basis==1+$x$,sto-3g")
    assert result.exit_code == 1
    assert "1 of 2 points failed" in result.stderr
    found = table("h2_system.basis.csv")
    assert (list(found["value"]), list(found["status"])) == (["'=1+$x$", "sto-3g"], ["failed", "iterations"])


def test_results_are_replaced_only_when_asked(no_picture):
    scan("bond=1")
    before = Path("h2_bond.csv").read_text()
    assert "--resume" in scan("bond=1").stderr
    changed = scan("bond=1", "--resume", "--set", "system.basis=sto-3g")
    assert (changed.exit_code, "system.basis" in changed.stderr) == (2, True)
    assert Path("h2_bond.csv").read_text() == before
    assert scan("bond=1,2", "--resume", "--set", "run.iterations=40").exit_code == 0
    assert list(table()["iterations"]) == [40, 40]
    Path("h2_bond.csv").write_text("my own")
    assert scan("bond=1", "--resume").exit_code == 2
    assert Path("h2_bond.csv").read_text() == "my own"
    assert scan("bond=1", "--overwrite", "--set", "system.basis=sto-3g").exit_code == 0
    assert json.loads(Path("h2_bond/1.json").read_text())["deck"]["system"]["basis"] == "sto-3g"


def test_ccsd_is_refused_for_a_state_that_it_would_not_follow():
    with pytest.raises(InputError, match=r"system\.lz"):
        check_comparable(scan_of("atoms: H 0 0 0; H 0 0 1, basis: cc-pvdz, lz: 1", "bond=1"))


def test_two_ranks_pass_a_failed_point_and_give_the_same_table(no_picture):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if mpiexec is None:
        pytest.skip("no mpiexec")
    vary = "system.basis=nothing,6-31g"
    command = [mpiexec, "-n", "2", sys.executable, "-m", "chebyqmc", "scan", "h2.yaml", "--vary", vary, "-o", "two"]
    assert subprocess.run([*command, "--threads", "1"], capture_output=True, timeout=120).returncode == 1
    scan(vary)
    assert Path("two/h2_system.basis.csv").read_text() == Path("h2_system.basis.csv").read_text()

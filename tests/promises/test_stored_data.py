"""Files that a release wrote are analysed, resumed and extended."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from small_runs import invoke

RELEASED = Path(__file__).parent / "released"
RUNS = [("8fcafdd", "h4"), ("8fcafdd", "lih"), ("f03bf55", "lih")]
EXACT = {"h4": -2.13138648, "lih": -7.99835837}  # the equations of each deck, solved by brute force


@pytest.fixture
def copy_of(tmp_path, monkeypatch):
    def copy(release):
        shutil.copytree(RELEASED / release, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)

    return copy


def table(path):
    return pd.read_csv(path, comment="#", dtype=str)


def assert_holds(now, then):
    """Everything in `then` is in `now`, numbers to within rounding."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    else:
        assert now == (pytest.approx(then, rel=1e-9, abs=1e-12) if isinstance(then, float) else then)


@pytest.mark.parametrize("stem", ["h4", "lih"])
def test_a_table_gives_the_analysis_that_it_gave(stem, copy_of):
    copy_of("8fcafdd")
    now = json.loads(invoke("analyse", f"{stem}.csv", "--json").stdout)
    assert_holds(now, json.loads(Path(f"{stem}.analyse.json").read_text()))


@pytest.mark.parametrize(("release", "stem"), RUNS)
def test_a_finished_run_resumes_to_the_same_result(release, stem, copy_of):
    copy_of(release)
    before = table(f"{stem}.csv")
    analysed = json.loads(invoke("analyse", f"{stem}.csv", "--json").stdout)
    assert invoke("run", f"{stem}.yaml", "--resume", "--threads", 1).exit_code == 0
    assert table(f"{stem}.csv")[before.columns].equals(before)
    summary = json.loads(Path(f"{stem}.json").read_text())
    assert_holds(summary, {key: analysed[key] for key in ("energy", "error", "reference_energy", "iterations")})


@pytest.mark.parametrize(("release", "stem"), RUNS)
def test_a_run_is_extended_to_the_exact_energy(release, stem, copy_of):
    copy_of(release)
    before = table(f"{stem}.csv")
    assert invoke("run", f"{stem}.yaml", "--resume", "--threads", 1, "--set", "run.iterations=1500").exit_code == 0
    after, summary = table(f"{stem}.csv"), json.loads(Path(f"{stem}.json").read_text())
    assert len(after) == 1500 and after[before.columns][: len(before)].equals(before)
    assert summary["reliable"] and summary["error"] < 2e-4
    assert abs(summary["energy"] - EXACT[stem]) < 4 * summary["error"]


@pytest.mark.parametrize("stem", ["h4", "lih"])
def test_the_deck_in_a_summary_still_runs(stem, copy_of):
    copy_of("8fcafdd")
    then = json.loads(Path(f"{stem}.json").read_text())
    Path("again.yaml").write_text(json.dumps(then["deck"]))
    assert invoke("run", "again.yaml", "--threads", 1).exit_code == 0
    now = json.loads(Path("again.json").read_text())
    assert_holds(now, {key: then[key] for key in ("reference_energy", "determinant", "iterations", "seed")})


def test_a_scan_keeps_its_points_and_takes_more(copy_of):
    copy_of("8fcafdd")
    before, point = table("curve/h2_bond.csv"), Path("curve/h2_bond/0.7.csv").read_bytes()
    scanned = invoke("scan", "h2.yaml", "--vary", "bond=0.7,0.9,1.1", "-o", "curve", "--resume", "--threads", 1)
    assert scanned.exit_code == 0
    after = table("curve/h2_bond.csv")
    assert after[before.columns][:2].equals(before)
    assert Path("curve/h2_bond/0.7.csv").read_bytes() == point
    assert float(after["error"][2]) < 1e-4
    assert abs(float(after["energy"][2]) - (-1.12373524)) < 4 * float(after["error"][2])


def test_a_point_of_a_scan_is_extended(copy_of):
    copy_of("8fcafdd")
    before = table("curve/h2_bond/0.9.csv")
    tighter = ["--set", "run.target_error=8e-6"]
    assert invoke("scan", "h2.yaml", "--vary", "bond=0.7,0.9", "-o", "curve", "--resume", *tighter).exit_code == 0
    after = table("curve/h2_bond/0.9.csv")
    assert len(after) > len(before) and after[before.columns][: len(before)].equals(before)
    assert float(table("curve/h2_bond.csv")["error"][1]) <= 8e-6

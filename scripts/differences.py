"""Differences against published values, as a Markdown table of docs/differences.md.

Times are CPU seconds of a whole run on one thread. At the limit, the results that fewer bases would have given are
judged too, since a looser target would have stopped a run there. CCSD(T) is PySCF's, and is compared with the published
energies in one basis: cc-pVTZ, or the reaction's own.
"""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import click
from increments import statistics
from multireference import as_file_name, cells, trail_needs_option
from reactions import BASES, FITTED, KCAL, NOT_FITTED, SPECIES, Reaction
from threadpoolctl import threadpool_limits
from whole_runs import saved, whole_run

from chebyqmc.chem.orbitals import solve_orbitals
from chebyqmc.io.deck import load_deck
from chebyqmc.workflows.composite import limit
from chebyqmc.workflows.composite.estimate import estimate
from chebyqmc.workflows.composite.records import CHEAP, METHOD, Records
from chebyqmc.workflows.composite.report import whole_estimate
from chebyqmc.workflows.composite.table import read_records
from chebyqmc.workflows.scan.molecules import coupled_cluster

CASES = FITTED | NOT_FITTED


def deck_of(case: Reaction, trail_needs: Path | None) -> dict:
    deck = {"difference": case.weights, "method": {"name": "fci"}, "run": {"target_error": case.target, "seed": 1}}
    if case.species:
        return deck | {"species": {name: one.section(trail_needs) for name, one in case.species.items()}}
    system = {"basis": BASES[0], "basis_limit": True, "frozen_core": "auto"}
    return deck | {"system": system, "species": {name: SPECIES[name].system for name in case.weights}}


def by_pyscf(system: dict, quantity: str, cache: Path) -> float:
    """The SCF's energy, or that of CCSD(T)."""
    known, key = json.loads(cache.read_text()) if cache.exists() else {}, json.dumps([system, quantity])
    if key not in known:
        deck = load_deck({"system": system, "method": {"name": "fci"}, "run": {"target_error": 1e-3}})
        solution = solve_orbitals(deck)
        known[key] = solution.scf_energy if quantity == "scf" else coupled_cluster(deck, solution)["ccsd_t"]
        cache.write_text(json.dumps(known))
    return known[key] or math.nan


def in_basis(name: str, cardinal: int) -> dict:
    return SPECIES[name].system | {"basis": BASES[cardinal - 2], "frozen_core": "auto"}


def published(case: Reaction, records: Records, cache: Path) -> float:
    """From quadruple and quintuple zeta, by the plain laws."""
    if case.exact is not None:
        return case.exact
    own = {(run.species, run.cardinal): run.scf_energy for run in records.runs}
    fock, correlation = dict.fromkeys((4, 5), 0.0), dict.fromkeys((4, 5), 0.0)
    for (name, weight), cardinal in product(case.weights.items(), fock):
        scf = own.get((name, cardinal)) or by_pyscf(in_basis(name, cardinal), "scf", cache)
        fock[cardinal] += weight * scf
        correlation[cardinal] += weight * (SPECIES[name].by_basis[cardinal - 2] - scf)
    return limit.extrapolated(fock, limit.fock_reach) + limit.extrapolated(correlation, limit.cubic_reach)


def miss_of_ccsd_t(case: Reaction, trail_needs: Path | None, cache: Path) -> float:
    if case.species:
        systems, exact = {name: one.section(trail_needs) for name, one in case.species.items()}, case.exact or 0
    elif case.exact is None:
        systems = {name: in_basis(name, 3) for name in case.weights}
        exact = sum(weight * SPECIES[name].by_basis[1] for name, weight in case.weights.items())
    else:
        return math.nan
    quantities = {name: "scf" if name == "H" else "ccsd_t" for name in systems}
    return (
        sum(weight * by_pyscf(systems[name], quantities[name], cache) for name, weight in case.weights.items()) - exact
    )


def misses_on_the_way(records: Records, exact: float, allowance: float) -> list[float]:
    reached = {level: {run.cardinal for run in records.runs if run.level == level} for level in (CHEAP, METHOD)}
    misses = []
    for most in (dict(zip(reached, pair, strict=True)) for pair in product(*reached.values())):
        found = estimate(
            [run for run in records.runs if run.cardinal <= most[run.level]], records.weights, records.method
        )
        misses += [(found.energy - exact) / math.hypot(found.error or 0, allowance)] * found.reliable
    return misses


@click.command(help=__doc__)
@trail_needs_option
@click.option("--processes", default=1, show_default=True)
@click.option("--folder", default="results/differences", type=click.Path(path_type=Path), help="Its runs are reused.")
@click.option("--ccsd-t", is_flag=True, help="Add that column.")
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
def main(trail_needs: Path | None, processes: int, folder: Path, ccsd_t: bool, names: tuple[str, ...]) -> None:
    def run(name: str) -> Path:
        (own := folder.resolve() / as_file_name(name)).mkdir(parents=True, exist_ok=True)
        if not (own / "deck.json").exists():
            whole_run(saved(deck_of(CASES[name], trail_needs), own), own, "--threads=1")
        return own

    threadpool_limits(1)
    needs_file = [name for name, case in CASES.items() if any(one.needs_file for one in (case.species or {}).values())]
    chosen = [name for name in names or CASES if trail_needs or name not in needs_file]
    misses: dict[str, dict[str, list[float]]] = {"results": {}, "results on the way": {}}
    cells("difference", "bases", "kcal/mol", "less published", "CCSD(T) less published", "CPU s")
    with ThreadPoolExecutor(processes) as pool:
        for name, own in zip(chosen, pool.map(run, chosen), strict=True):
            case, cache = CASES[name], own / "pyscf.json"
            records = read_records(own / "deck.csv", (own / "deck.csv").read_text())
            found, exact = whole_estimate(records), published(case, records, cache)
            misses["results"][name] = [(found.energy - exact) / math.hypot(found.error or 0, case.allowance)]
            misses["results on the way"][name] = misses_on_the_way(records, exact, case.allowance)
            rival = miss_of_ccsd_t(case, trail_needs, cache) if ccsd_t else math.nan
            cells(
                name + ", not reliable" * (not found.reliable) + ", short" * ((found.error or 0) > case.target),
                ", ".join(str(max(term.series)) for term in found.terms[-2:]),
                f"{found.energy / KCAL:.2f} ± {(found.error or 0) / KCAL:.2f}",
                *(f"{value / KCAL:+.2f}" for value in (found.energy - exact, rival)),
                f"{json.loads((own / 'deck.json').read_text())['timings']['cpu_seconds']:.0f}",
            )
    for (title, members), (kind, found_misses) in product(
        (("fitted", FITTED), ("held out", NOT_FITTED)), misses.items()
    ):
        if own_misses := [one for name in members for one in found_misses.get(name, [])]:
            print(f"{title}: {statistics(kind, own_misses)}")


if __name__ == "__main__":
    main()

"""The X 1Sigma_g+ curve of C2/cc-pVDZ: MR-CCMCSD and PySCF's CCSDT, against our own i-FCIQMC."""

import numpy as np
import pandas as pd
from pyscf import gto, scf
from pyscf.cc.rccsdt import RCCSDT
from runs import I_FCIQMC, RESULTS, new_figure, print_table, run, save, scan, with_error

DECK = "paper/c2_curve.yaml"
BONDS = [0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8]
STRETCHED_BONDS = [2.0, 2.2, 2.4, 2.6, 2.8]
# Other amplitudes are then several times the reference's, so a few hundred on it already make over a million walkers.
STRETCHED = ["population.reference=600", "run.target_error=3e-4", "run.iterations=300"]
NEAR_EXACT_BONDS = [0.9, 1.2, 1.4, 1.6, 1.8, 2.0, 2.2, 2.4, 2.6, 2.8]
LARGER_POPULATION_BONDS = [1.2, 2.0]
PAST_THE_CROSSING = 1.8
OCCUPATION = {"A1g": 4, "A1u": 4, "E1ux": 2, "E1uy": 2}
MOST_CYCLES = 60


def multireference() -> pd.DataFrame:
    return pd.concat([scan(DECK, "c2_curve", BONDS, []), scan(DECK, "c2_stretched", STRETCHED_BONDS, STRETCHED)])


def near_exact(bonds: list[float], walkers: str) -> pd.DataFrame:
    changes = [*I_FCIQMC, f"population.target={walkers}", "run.iterations=1000"]
    return scan(DECK, f"c2_curve_i-fciqmc_{walkers}", bonds, changes)


def ccsdt(bond: float) -> float:
    """On the Hartree-Fock determinant that fills the pi_u orbitals. NaN where it does not converge."""
    path = RESULTS / "c2_ccsdt" / f"{bond}.txt"
    if not path.exists():
        molecule = gto.M(atom=f"C 0 0 0; C 0 0 {bond}", basis="cc-pvdz", symmetry=True, verbose=0)
        solver = RCCSDT(scf.RHF(molecule).run(irrep_nelec=OCCUPATION))
        solver.run(max_cycle=MOST_CYCLES, conv_tol=1e-6, conv_tol_normt=1e-4, diis_space=12)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(str(solver.e_tot if solver.converged else np.nan))
    return float(path.read_text())


def slow_start(exact: float) -> None:
    """Just past the crossing the reference mostly overlaps the excited state, which takes long to die away."""
    plain = ["method.start=reference", "population.reference=1000", "run.target_error=null"]
    table = run(DECK, "c2_slow_start", [f"system.atoms=C 0 0 0; C 0 0 {PAST_THE_CROSSING}", *plain], 800)[0]
    stretches = table.groupby(table.index // 100)
    deviations = (1e3 * (stretches.energy.mean() - exact)).map("{:+.1f}".format)
    print_table(
        ["iterations from the reference", *stretches.iteration.max()],
        [["projected energy less i-FCIQMC (mEh)", *deviations]],
    )


def cells(curve: pd.DataFrame, decimals: int, sign: str = "") -> pd.Series:
    """A star marks a run that ended before its error bar was reliable."""
    return curve.apply(lambda row: with_error(row.energy, row.error, decimals, sign) + "*" * (not row.reliable), axis=1)


def excess(curve: pd.DataFrame, exact: pd.DataFrame) -> pd.DataFrame:
    """In millihartree, where both have an energy."""
    energy, error = 1e3 * (curve.energy - exact.energy), 1e3 * (curve.error**2 + exact.error**2) ** 0.5
    return curve.assign(energy=energy, error=error).dropna(subset="energy")


def draw(curves: dict[str, pd.DataFrame], excesses: dict[str, pd.DataFrame]) -> None:
    figure, (whole, close) = new_figure(1, 2)
    for (name, curve), style in zip(curves.items(), ("o-", "s-", "kx"), strict=True):
        whole.plot(curve.index, curve.energy, style, markersize=4, label=name)
    for name, curve in excesses.items():
        close.errorbar(curve.index, curve.energy, curve.error, marker="o", markersize=4, capsize=3, label=name)
    close.axhline(0, color="k", linewidth=0.5)
    whole.set(xlabel="bond length (Å)", ylabel="energy (hartree)")
    close.set(xlabel="bond length (Å)", ylabel="energy above i-FCIQMC (mEh)")
    whole.legend()
    save(figure, "c2_curve")


def main() -> None:
    ours, exact = multireference(), near_exact(NEAR_EXACT_BONDS, "1e6")
    triples = pd.DataFrame({"energy": map(ccsdt, ours.index), "error": 0.0}, index=ours.index)
    excesses = {"MR-CCMCSD": excess(ours, exact), "CCSDT": excess(triples, exact)}
    columns = {
        "MR-CCMCSD": cells(ours, 5),
        "CCSDT": triples.energy.dropna().map("{:.5f}".format),
        "i-FCIQMC": cells(exact, 5),
        "MR-CCMCSD less i-FCIQMC (mEh)": excesses["MR-CCMCSD"].energy.map("{:+.1f}".format),
        "CCSDT less i-FCIQMC (mEh)": excesses["CCSDT"].energy.map("{:+.1f}".format),
    }
    print_table(["bond (Å)", *columns], pd.DataFrame(columns).fillna("").itertuples())
    print_table(
        ["method", "non-parallelity (mEh)", "largest deviation (mEh)", "at (Å)"],
        [
            [name, f"{np.ptp(curve.energy):.1f}", f"{curve.energy.abs().max():.1f}", curve.energy.abs().idxmax()]
            for name, curve in excesses.items()
        ],
    )
    change = excess(near_exact(LARGER_POPULATION_BONDS, "4e6"), exact)
    print_table(["bond (Å)", "i-FCIQMC: 4e6 less 1e6 walkers (mEh)"], cells(change, 2, "+").items())
    slow_start(exact.energy[PAST_THE_CROSSING])
    draw({"MR-CCMCSD": ours, "CCSDT": triples, "i-FCIQMC": exact}, excesses)


if __name__ == "__main__":
    main()

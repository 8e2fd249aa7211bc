"""The X 1Sigma_g+ curve of C2/cc-pVDZ: MR-CCMCSD and CCSDT, against full CI."""

import numpy as np
import pandas as pd
from runs import FULL_CI, new_figure, print_table, save, scan, with_error

DECK = "paper/c2_curve.yaml"
BONDS = [0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 2.0, 2.2, 2.4, 2.6, 2.8]
# The solver is named, since the Hartree-Fock determinant does not lead the state past the crossing.
CCSDT = ["references=null", "system.orbitals=hf", "method={name: ccmc, truncation: 3, solver: contraction}"]


def cells(curve: pd.DataFrame, decimals: int, sign: str = "") -> pd.Series:
    """A star marks a result that is not reliable."""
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
    close.set(xlabel="bond length (Å)", ylabel="energy above full CI (mEh)")
    whole.legend()
    save(figure, "c2_curve")


def main() -> None:
    ours, exact = scan(DECK, "c2_curve", BONDS, []), scan(DECK, "c2_curve_fci", BONDS, FULL_CI)
    triples = scan(DECK, "c2_curve_ccsdt", BONDS, CCSDT).query("reliable == True")
    excesses = {"MR-CCMCSD": excess(ours, exact), "CCSDT": excess(triples, exact)}
    columns = {"full CI": cells(exact, 5), "MR-CCMCSD": cells(ours, 5)}
    columns |= {f"{name} less full CI (mEh)": cells(curve, 1, "+") for name, curve in excesses.items()}
    print_table(["bond (Å)", *columns], pd.DataFrame(columns).fillna("").itertuples())
    print_table(
        ["method", "non-parallelity (mEh)", "largest deviation (mEh)", "at (Å)"],
        [
            [name, f"{np.ptp(curve.energy):.1f}", f"{curve.energy.abs().max():.1f}", curve.energy.abs().idxmax()]
            for name, curve in excesses.items()
        ],
    )
    draw({"MR-CCMCSD": ours, "CCSDT": triples, "full CI": exact}, excesses)


if __name__ == "__main__":
    main()

"""What compressing and screening C2's CAS(8,8) cost in energy, and what they save in walkers."""

import numpy as np
from runs import new_figure, print_table, save, scan, with_error

BONDS = [1.3, 1.5, 1.1, 0.9]
SPACES = {
    "full": [],
    "compressed": ["references.compress=true"],
    "screened": ["references.screen=true"],
    "both": ["references.compress=true", "references.screen=true"],
}
CHEMICAL_ACCURACY = 1.6  # millihartree


def main() -> None:
    changes = ["projector=null", "run.target_error=1e-4"]
    curves = {name: scan("c2.yaml", f"compression_{name}", BONDS, changes + more) for name, more in SPACES.items()}
    full = curves.pop("full")
    figure, axes = new_figure()
    rows = [["full CAS (hartree)", *map(with_error, full.energy, full.error, [5] * len(full)), "1"]]
    for name, curve in curves.items():
        excess, error = 1e3 * (curve.energy - full.energy), 1e3 * np.hypot(curve.error, full.error)
        walkers = f"{(curve.population / full.population).mean():.2f}"
        rows.append([name, *(with_error(*point, 2, "+") for point in zip(excess, error, strict=True)), walkers])
        axes.errorbar(curve.index, excess, error, marker="o", capsize=3, label=name)
    print_table(["bond (Å)", *full.index, "walkers"], rows)
    axes.axhline(CHEMICAL_ACCURACY, color="0.5", linestyle=":", label="the paper's bound")
    axes.set(xlabel="bond length (Å)", ylabel="energy above the full CAS's (mEh)")
    axes.legend()
    save(figure, "compression")


if __name__ == "__main__":
    main()

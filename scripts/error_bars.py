"""Are the error bars true? Count, over many seeds, the two-sigma intervals that hold the exact energy.

Fails unless 92 to 98% of all do, at least 86% in each case, and each case's mean deviation is under half an error.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click
import numpy as np
from cases import CASES

import chebyqmc

PLAIN = {"semi_stochastic": False, "trial_vector": False}
# name: (case, changes to its deck)
TRIALS = {
    "H6 FCIQMC, order 1, no accelerators": (
        "h6 fci",
        {"method": PLAIN, "projector": {"order": 1}, "run": {"target_error": 5e-4}},
    ),
    "H6 FCIQMC, defaults": ("h6 fci", {"run": {"target_error": 1e-4}}),
    "H4 CCSD, order 5, no accelerators": (
        "h4 ccsd",
        {"method": PLAIN, "projector": {"order": 5}, "run": {"target_error": 3e-4}},
    ),
    "triplet CH2 CCSD, walkers": ("ch2 ccsd", {"method": {"solver": "walkers"}, "run": {"target_error": 1e-4}}),
    "stretched N2 MR-CCSD, defaults": ("n2 mr-ccsd compressed", {"run": {"target_error": 5e-5}}),
    "H4 MR-CCSD, order 1, 1000 iterations": ("h4 mr-ccsd", {"projector": {"order": 1}, "run": {"iterations": 1000}}),
}


def deviation_and_error(name: str, seed: int) -> tuple[float, float, int, bool]:
    case, changes = CASES[TRIALS[name][0]], TRIALS[name][1]
    result = chebyqmc.run(case.deck(**changes | {"run": changes["run"] | {"seed": seed}}), threads=1)
    return result.energy - case.exact, result.error, result.summary["iterations"], result.reliable


@click.command(help=__doc__)
@click.option("--seeds", default=100, show_default=True, help="For each case.")
def main(seeds: int) -> None:
    print("| case | within 2 sigma | mean deviation / error | error (mEh) | iterations | reliable |")
    print("|---|" + "--:|" * 5)
    shares, biases = [], []
    with ProcessPoolExecutor() as pool:
        for number, name in enumerate(TRIALS):
            runs = pool.map(partial(deviation_and_error, name), range(number * seeds, (number + 1) * seeds))
            deviation, error, iterations, reliable = np.array(list(runs)).T
            shares.append(np.mean(abs(deviation) < 2 * error))
            biases.append(deviation.mean() / error.mean())
            print(
                f"| {name} | {shares[-1]:.0%} | {biases[-1]:+.2f} | {1e3 * error.mean():.3f} "
                f"| {np.median(iterations):.0f} | {reliable.mean():.0%} |",
                flush=True,
            )
    print(f"| all | {np.mean(shares):.1%} | | | | |")
    if not (0.92 <= np.mean(shares) <= 0.98 and min(shares) >= 0.86 and max(np.abs(biases)) < 0.5):
        sys.exit("the error bars are not true")


if __name__ == "__main__":
    main()

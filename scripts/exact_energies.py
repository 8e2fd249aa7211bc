"""Run the cases whose energy is known, and print a table. PATTERNS keep the cases whose names hold one.

Fails if one misses by 4 standard errors, or a published value by 0.3 millihartree.
"""

import sys

import click
from cases import CASES, PUBLISHED, Case

import chebyqmc


def with_both_solvers() -> dict[str, tuple[Case, dict]]:
    """Each case with its further keys under `method`. Coupled cluster is run as the program chooses, and by walkers."""
    cases = {name: (case, {}) for name, case in (CASES | PUBLISHED).items()}
    contracted = {name: case for name, (case, _) in cases.items() if case.sections["method"]["name"] == "ccmc"}
    return cases | {f"{name}, walkers": (case, {"solver": "walkers"}) for name, case in contracted.items()}


@click.command(help=__doc__)
@click.argument("patterns", nargs=-1)
@click.option("--target-error", default=1e-4, show_default=True)
@click.option("--seed", default=1, show_default=True, help="Of the first case; each later one takes the next.")
def main(patterns: tuple[str, ...], target_error: float, seed: int) -> None:
    print("| case | exact | found | deviation (mEh) | error (mEh) | sigmas | iterations | walkers | CPU s |")
    print("|---|" + "--:|" * 8)
    misses = []
    for number, (name, (case, method)) in enumerate(with_both_solvers().items()):
        if patterns and not any(pattern in name for pattern in patterns):
            continue
        result = chebyqmc.run(case.deck(method=method, run={"target_error": target_error, "seed": seed + number}))
        deviation, summary = result.energy - case.exact, result.summary
        print(
            f"| {name} | {case.exact:.7f} | {result.energy:.7f} | {1e3 * deviation:+.4f} | {1e3 * result.error:.4f} "
            f"| {deviation / result.error:+.1f} | {summary['iterations']} | {summary['population']:.1e} "
            f"| {summary['timings']['cpu_seconds']:.1f} |",
            flush=True,
        )
        if abs(deviation) > (case.tolerance or 4 * result.error) or not result.reliable:
            misses.append(name)
    if misses:
        sys.exit(f"missed: {', '.join(misses)}")


if __name__ == "__main__":
    main()

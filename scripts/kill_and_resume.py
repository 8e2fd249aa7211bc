"""Kill a run with SIGKILL at random moments, resume it each time, and compare its CSV with an unbroken run's."""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DECK = """\
system: {atoms: O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587, basis: 6-31g, frozen_core: 1}
method: {name: ccmc, core_size: 30}
population: {reference: 500}
run: {seed: 1}
"""
LONGEST_LIFE = 0.15  # seconds of sampling before a kill


def command(folder: Path, output: str, *settings: str) -> list[str]:
    options = [word for setting in settings for word in ("--set", setting)]
    run = [sys.executable, "-m", "chebyqmc", "run", str(folder / "deck.yaml")]
    return [*run, "-o", str(folder / output), "--resume", "--threads", "1", *options]


def kill_once(folder: Path, delay: float) -> tuple[int, bool]:
    """Returns the iteration that it resumed after, and whether the kill fell in the writing of a checkpoint."""
    # A checkpoint after every iteration lets many of the kills fall within one.
    arguments = command(folder, "broken", "run.iterations=1e9", "run.checkpoint_every=0.001s")
    partial, began = folder / "broken" / ".deck.h5.partial", time.time()
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        any(line.startswith("Running") for line in process.stdout)
        time.sleep(delay)
        process.kill()
        resumed = [int(line.split()[-1]) for line in process.stdout if line.startswith("Resuming")]
    if process.returncode != -9:
        sys.exit(f"the run ended by itself, with status {process.returncode}")
    return max(resumed, default=0), partial.exists() and partial.stat().st_mtime > began


def untimed(path: Path) -> list[str]:
    return [line.rsplit(",", 1)[0] for line in path.read_text().splitlines()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    kills, moments = parser.parse_args().kills, random.Random(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "deck.yaml").write_text(DECK)
        reached, torn = zip(*(kill_once(folder, moments.uniform(0, LONGEST_LIFE)) for _ in range(kills)), strict=True)
        iterations = max(reached) + 300
        for output in ("broken", "whole"):
            subprocess.run(command(folder, output, f"run.iterations={iterations}"), check=True, capture_output=True)
        if untimed(folder / "broken" / "deck.csv") != untimed(folder / "whole" / "deck.csv"):
            sys.exit("the CSVs differ")
    print(f"{kills} kills over {max(reached)} iterations, {sum(torn)} with a checkpoint half written: identical CSVs")


if __name__ == "__main__":
    main()

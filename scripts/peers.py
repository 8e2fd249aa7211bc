"""Run HANDE or NECI on a workload, on one thread, and read back its energy series.

Each driver takes the path of a binary that was built elsewhere, writes its input into a scratch folder
and stops it after a given CPU time. CPU times come from /proc, so the drivers need Linux.
"""

import itertools
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "GFORTRAN_UNBUFFERED_PRECONNECTED": "y",  # a report is timed when it is printed
    "OMPI_MCA_ess_singleton_isolated": "1",  # one MPI rank needs no daemon and no network
    "OMPI_MCA_btl": "self",
}

# Lua values, by workload and then by table. The initial population is close to the reference's final one.
HANDE_COMMON = {
    "real_amplitudes": "true",
    "excit_gen": "'heat_bath'",
    "vary_shift_from": "'proje'",
    "shift_harmonic_crit_damp": "true",
    "shift_harmonic_forcing_two_stage": "true",
}
HANDE_CLUSTERS = {"full_non_composite": "true", "cluster_multispawn_threshold": 5}
HANDE_SETTINGS: dict[str, dict[str, dict]] = {
    "h2o": {
        "qmc": {"tau": 0.02, "mc_cycles": 5, "init_pop": 950, "target_population": 8000},
        "ccmc": HANDE_CLUSTERS,
    },
    "c2_small": {
        "qmc": {"tau": 0.1, "quasi_newton": "true", "mc_cycles": 1, "init_pop": 6000, "target_population": 150_000},
        "ccmc": HANDE_CLUSTERS
        | {
            "multiref": "true",
            "mr_excit_lvl": 2,
            "mr_acceptance_search": "'bk_tree'",
            "mr_read_in": "true",
            "mr_secref_file": "'references'",
            "mr_secref_sym_only": "true",
        },
    },
    "n2": {
        "qmc": {"tau": 0.01, "initiator": "true", "mc_cycles": 5, "init_pop": 1000, "target_population": 50_000},
        "semi_stoch": {"space": "'high'", "size": 2000, "shift_start_iteration": 100},
    },
}
C2_ACTIVE_ORBITALS, C2_ACTIVE_PAIRS = 8, 4

NECI_TIME_STEP = 0.01
NECI_SETTINGS = {
    "n2": {
        "system": ["nonuniformrandexcits pchb delocalised", "hphf 0"],
        "calc": [
            f"tau-values start user-defined {NECI_TIME_STEP}",
            "totalwalkers 50000",
            "startsinglepart 1000",
            "stepsshift 5",
            "shiftdamp 0.05",
            "truncinitiator",
            "addtoinitiator 3",
            "allrealcoeff",
            "realspawncutoff 0.4",
            "semi-stochastic 100",
            "pops-core 2000",
            "trial-wavefunction 100",
            "pops-trial 200",
        ],
    },
}


class PeerError(RuntimeError):
    """A peer failed, or printed too little to measure."""


@dataclass(frozen=True)
class Series:
    """One run, with an entry for each report."""

    numerator: NDArray[np.float64]  # mean(numerator) / mean(denominator) is the total energy
    denominator: NDArray[np.float64]
    cpu_seconds: NDArray[np.float64]  # since the program started, set-up included
    imaginary_time: NDArray[np.float64]
    population: NDArray[np.float64]
    settled: int  # first report under population control, or the length if none is; equilibrium comes later
    settings: str


def run_hande(binary: Path, workload: str, fcidump: Path, seconds: float, seed: int, folder: Path) -> Series:
    """HANDE's projected energy: CCMC from an MP1 start for h2o and c2_small, i-FCIQMC for n2."""
    tables = HANDE_SETTINGS[workload] | {"qmc": HANDE_SETTINGS[workload]["qmc"] | HANDE_COMMON}
    _prepare(folder, fcidump)
    if "multiref" in tables.get("ccmc", {}):
        (folder / "references").write_text(_secondary_references(C2_ACTIVE_ORBITALS, C2_ACTIVE_PAIRS))
    (folder / "hande.lua").write_text(_hande_input(tables, seed))
    log = folder / "hande.out"
    # Columns: iteration, shift, sum of H_0j N_j, N_0, population.
    rows, cpu_seconds = _watch([str(binary.resolve()), "hande.lua"], log, seconds, columns=5)
    iteration, shift, correlation, denominator, population = rows.T
    reference_energy = float(re.findall(r'"H00":\s*([-+.\dE]+)', log.read_text())[-1])
    settings = "; ".join(f"{name} = {_lua(table)}" for name, table in tables.items())
    return Series(
        numerator=correlation + reference_energy * denominator,
        denominator=denominator,
        cpu_seconds=cpu_seconds,
        imaginary_time=iteration * tables["qmc"]["tau"],
        population=population,
        settled=_first(shift != shift[0]),
        settings=settings + ("; MP1 start" if "ccmc" in tables else ""),
    )


def run_neci(binary: Path, workload: str, fcidump: Path, seconds: float, seed: int, folder: Path) -> Series:
    """NECI's trial energy for n2. Reports made before it has a trial vector hold the projected energy."""
    blocks = NECI_SETTINGS[workload]
    _prepare(folder, fcidump)
    (folder / "FCIMCStats").unlink(missing_ok=True)
    (folder / "neci.inp").write_text(_neci_input(blocks, _electrons(fcidump), seed))
    printed, cpu_seconds = _watch([str(binary.resolve()), "neci.inp"], folder / "neci.out", seconds, columns=18)
    rows = [row for line in (folder / "FCIMCStats").read_text().splitlines() if (row := _report(line, 36))]
    times = dict(zip(printed[:, 0], cpu_seconds, strict=True))
    column = dict(enumerate(np.array([row for row in rows if row[0] in times]).T, start=1))  # as NECI numbers them
    # 1 iteration, 2 shift, 5 population, 23 projected energy, 24 its denominator, 34 / 35 trial energy.
    has_trial = column[34] != 0
    return Series(
        numerator=np.where(has_trial, column[34], column[23] * column[24]),
        denominator=np.where(has_trial, column[35], column[24]),
        cpu_seconds=np.array([times[iteration] for iteration in column[1]]),
        imaginary_time=column[1] * NECI_TIME_STEP,
        population=column[5],
        settled=_first(has_trial & (column[2] != column[2][0])),
        settings="; ".join(blocks["system"] + blocks["calc"]),
    )


def _prepare(folder: Path, fcidump: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if fcidump.resolve() != (folder / "FCIDUMP").resolve():
        shutil.copyfile(fcidump, folder / "FCIDUMP")


def _watch(
    command: list[str], log: Path, seconds: float, columns: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Run until `seconds` of CPU time are spent; return the printed reports and the CPU time of each.

    The peers' own clocks are not comparable: HANDE's CCMC prints wall time, and NECI times part of a step.
    """
    rows, times = [], []
    with (
        log.open("w") as output,
        subprocess.Popen(
            command,
            cwd=log.parent,
            env=os.environ | ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        ) as process,
    ):
        assert process.stdout is not None
        try:
            for line in process.stdout:
                output.write(line)
                if (row := _report(line, columns)) and row[0] > 0:
                    rows.append(row)
                    times.append(_cpu_seconds(process.pid))
                    if times[-1] >= seconds:
                        return np.array(rows), np.array(times)
        finally:
            process.kill()
    raise PeerError(f"{command[0]} stopped early; see {log}")


def _cpu_seconds(pid: int) -> float:
    """User and system time of a process that has not been waited for: fields 14 and 15 of its stat file."""
    after_name = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(after_name[11]) + int(after_name[12])) / os.sysconf("SC_CLK_TCK")


def _report(line: str, columns: int) -> list[float] | None:
    """The first columns of a line that holds an iteration count, a real shift and further numbers; else None."""
    words = line.split()
    if len(words) < columns or not words[0].isdigit() or "." not in words[1]:
        return None
    try:
        return [float(word) for word in words[:columns]]
    except ValueError:
        return None


def _first(flags: NDArray[np.bool_]) -> int:
    return int(flags.argmax()) if flags.any() else len(flags)


def _lua(table: dict) -> str:
    return "{" + ", ".join(f"{key} = {value}" for key, value in table.items()) + "}"


def _hande_input(tables: dict[str, dict], seed: int) -> str:
    limits = {"rng_seed": seed, "nreports": 10**7, "state_size": -200, "spawned_state_size": -400}  # sizes in MB
    arguments = {"sys": "sys"} | {name: _lua(table) for name, table in tables.items()}
    arguments["qmc"] = _lua(tables["qmc"] | limits)
    lines = ["sys = read_in {int_file = 'FCIDUMP', sym = 'aufbau'}"]
    if "ccmc" in tables:
        lines.append(f"start = mp1_mc {_lua(arguments)}")
        lines.append(f"ccmc {_lua(arguments | {'psip_list': 'start', 'reference': '{ex_level = 2}'})}")
    else:
        lines.append(f"fciqmc {_lua(arguments)}")
    return "\n".join(lines) + "\n"


def _secondary_references(orbitals: int, pairs: int) -> str:
    """A CAS without its aufbau determinant: one integer a line, alpha in the even bits and beta in the odd."""
    strings = [sum(1 << 2 * p for p in occupied) for occupied in itertools.combinations(range(orbitals), pairs)]
    determinants = [alpha | beta << 1 for alpha in strings for beta in strings]
    return "".join(f"{determinant}\n" for determinant in determinants[1:])


def _electrons(fcidump: Path) -> int:
    match = re.search(r"NELEC\s*=\s*(\d+)", fcidump.read_text(), re.IGNORECASE)
    if not match:
        raise PeerError(f"{fcidump} gives no NELEC")
    return int(match[1])


def _neci_input(blocks: dict[str, list[str]], electrons: int, seed: int) -> str:
    system = ["system read noorder", "symignoreenergies", "freeformat", f"electrons {electrons}", *blocks["system"]]
    memory = ["memoryfacpart 5", "memoryfacspawn 10"]
    calc = [
        "calc",
        "methods",
        "method vertex fcimc",
        "endmethods",
        f"seed {seed}",
        "nmcyc -1",
        *memory,
        *blocks["calc"],
    ]
    return "\n".join(["title", *system, "endsys", *calc, "endcalc", "end"]) + "\n"

"""Limits that a container or a batch scheduler sets."""

import time
from contextlib import nullcontext

import pytest

from chebyqmc.core.machine import Limits, node_memory, poll, resident_bytes
from chebyqmc.core.parallel.ranks import Ranks
from chebyqmc.core.parallel.threads import thread_count


@pytest.fixture
def job(tmp_path, monkeypatch):
    """The folder of a control group two levels down, on a node of 64 CPUs."""
    for name in (
        "OMP_NUM_THREADS",
        "SLURM_CPUS_PER_TASK",
        "SLURM_CPUS_ON_NODE",
        "SLURM_MEM_PER_NODE",
        "SLURM_MEM_PER_CPU",
    ):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "own").write_text("0::/job/step\n")
    (tmp_path / "job/step").mkdir(parents=True)
    monkeypatch.setattr("chebyqmc.core.machine.resources._CGROUP", tmp_path)
    monkeypatch.setattr("chebyqmc.core.machine.resources._OWN_CGROUP", tmp_path / "own")
    monkeypatch.setattr("chebyqmc.core.parallel.threads.PROCESSORS", 64)
    return tmp_path / "job/step"


def test_the_tightest_enclosing_control_group_counts(job):
    assert thread_count(None, Ranks()) == 64
    (job / "memory.max").write_text("max\n")
    (job / "cpu.max").write_text("max 100000\n")
    (job.parent / "memory.max").write_text("300000000\n")
    (job.parent / "cpu.max").write_text("250000 100000\n")
    assert node_memory() == 300_000_000
    assert thread_count(None, Ranks()) == 3


def test_slurm_limits_given_by_cpu(job, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert node_memory() == 400 << 20
    assert thread_count(None, Ranks()) == 4


@pytest.mark.parametrize("cpu_tree", ["cpu,cpuacct", "cpu"])
@pytest.mark.parametrize("limited", ["slurm/job", ""])  # a batch job, and a container that sees its group as the root
def test_control_groups_of_version_1(cpu_tree, limited, job, tmp_path):
    def set_limits(group, memory, quota):
        files = {"memory.limit_in_bytes": memory, "cpu.cfs_quota_us": quota, "cpu.cfs_period_us": 100000}
        for name, number in files.items():
            folder = tmp_path / ("memory" if "memory" in name else cpu_tree) / group
            folder.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(f"{number}\n")

    unlimited = node_memory()
    (tmp_path / "own").write_text("9:cpuset:/other\n7:memory:/slurm/job/step\n4:cpu,cpuacct:/slurm/job/step\n0::/\n")
    set_limits(limited and "slurm/job/step", 9223372036854771712, -1)
    set_limits("other", 1000, 1000)
    assert (node_memory(), thread_count(None, Ranks())) == (unlimited, 64)
    set_limits(limited, 300_000_000, 250_000)
    assert (node_memory(), thread_count(None, Ranks())) == (300_000_000, 3)


@pytest.mark.parametrize(("free_share", "is_stopped"), [(0.01, True), (0.3, False)])
def test_work_stops_before_other_programs_crowd_it_out(tmp_path, monkeypatch, free_share, is_stopped):
    total = 2 * resident_bytes()[0] // 1024
    (info := tmp_path / "meminfo").write_text(f"MemTotal:  {total} kB\nMemAvailable:  {int(free_share * total)} kB\n")
    monkeypatch.setattr("chebyqmc.core.machine.resources._MEMORY_INFO", info)

    def work():
        for _ in range(30):
            time.sleep(0.01)
            poll()
        return "done"

    limits = Limits()
    with limits.kept(), pytest.raises(MemoryError, match="filled the") if is_stopped else nullcontext():
        assert limits.perform(work, grace=0.0) == "done"

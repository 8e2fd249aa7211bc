"""Limits that a container or a batch scheduler sets."""

import pytest

from chebyqmc.machine.limits import node_memory
from chebyqmc.parallel.ranks import Ranks
from chebyqmc.parallel.threads import thread_count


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
    monkeypatch.setattr("chebyqmc.machine.limits._CGROUP", tmp_path)
    monkeypatch.setattr("chebyqmc.machine.limits._OWN_CGROUP", tmp_path / "own")
    monkeypatch.setattr("chebyqmc.parallel.threads.PROCESSORS", 64)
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

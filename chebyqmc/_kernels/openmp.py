"""Loading our OpenMP runtime so that it sees every CPU that the process was given.

Under OMP_PROC_BIND a runtime pins the thread that loads it to one CPU. PySCF's wheel brings a runtime of its own, so
whichever loads second would see that CPU alone.
"""

import ctypes
import importlib
import os

from threadpoolctl import ThreadpoolController


def load_openmp(may_bind: bool) -> int:
    """Returns the number of CPUs that the kernels can use, or 0 in a build without OpenMP."""
    if hasattr(os, "sched_getaffinity") and (places := _places_of_loaded_runtimes()):
        os.sched_setaffinity(0, os.sched_getaffinity(0) | places)
    binding = os.environ.get("OMP_PROC_BIND")
    if not may_bind:
        os.environ["OMP_PROC_BIND"] = "false"
    try:
        return importlib.import_module("chebyqmc._kernels.slater_condon").openmp_processors()
    finally:
        if binding is None:
            os.environ.pop("OMP_PROC_BIND", None)
        else:
            os.environ["OMP_PROC_BIND"] = binding


def _places_of_loaded_runtimes() -> set[int]:
    """A runtime that binds its threads remembers the CPUs that it found."""
    cpus: set[int] = set()
    for runtime in ThreadpoolController().select(user_api="openmp").lib_controllers:
        library = runtime.dynlib
        for place in range(library.omp_get_num_places() if hasattr(library, "omp_get_num_places") else 0):
            members = (ctypes.c_int * library.omp_get_place_num_procs(place))()
            library.omp_get_place_proc_ids(place, members)
            cpus.update(members)
    return cpus

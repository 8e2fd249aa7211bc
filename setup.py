"""Compiles the kernels in cython_ext/ into chebyqmc._kernels. Everything else is in pyproject.toml."""

import os
import platform
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

KERNELS = Path("cython_ext")
FOLDERS = sorted(str(folder) for folder in KERNELS.glob("*/"))  # a .pxd file is cimported by its bare name, from any
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
}
# No fused multiply-adds and no -ffast-math: one seed must give one result on every node.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-strict-aliasing", "-fno-math-errno"]
if platform.machine() == "x86_64":
    FLAGS += ["-msse4.2", "-mpopcnt"]  # x86-64-v2, which NumPy's wheels need too


class BuildKernels(build_ext):
    """Builds in parallel, and with OpenMP where the compiler has it."""

    def build_extensions(self) -> None:
        self.parallel = self.parallel or min(os.cpu_count() or 1, 8)
        if self._has_openmp():
            for extension in self.extensions:
                extension.extra_compile_args.append("-fopenmp")
                extension.extra_link_args.append("-fopenmp")
        else:
            self.warn("the compiler has no OpenMP: chebyqmc will run on one thread")
        super().build_extensions()

    def _has_openmp(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <omp.h>\nint main(void) { return omp_get_num_procs() < 1; }\n")
            try:
                objects = self.compiler.compile([str(source)], output_dir=folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", output_dir=folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                return False
        return True


extensions = [
    Extension(
        f"chebyqmc._kernels.{source.stem}",
        [str(source)],
        include_dirs=FOLDERS,
        depends=[str(KERNELS / "base" / "intrinsics.h")],
        extra_compile_args=list(FLAGS),
    )
    for source in sorted(KERNELS.glob("*/*.pyx"))
]
setup(
    ext_modules=cythonize(extensions, include_path=FOLDERS, build_dir="build", compiler_directives=DIRECTIVES),
    cmdclass={"build_ext": BuildKernels},
)

"""The file of the references that a run has chosen."""

from contextlib import suppress
from pathlib import Path

from chebyqmc.chem.references import as_lines
from chebyqmc.core.space import Occupations
from chebyqmc.solvers.task import Task

_SIGNATURE = "# The references that chebyqmc chose, in the form that references.file reads.\n"
_PRIMARY = "# The first is the primary one. If `check` shows another, name this one in system.determinant.\n"
_IN_NATURAL_ORBITALS = "# They are in natural orbitals, so give `orbitals: natural` under system.\n"


def references_bytes(references: Occupations, task: Task) -> bytes:
    heading = _SIGNATURE + _IN_NATURAL_ORBITALS * bool(task.system.natural_occupations) + _PRIMARY
    return (heading + as_lines(references)).encode()


def may_replace(path: Path) -> bool:
    """Whether nothing is there but, at most, such a file of an earlier run."""
    with suppress(OSError):
        if not path.is_file():
            return not (path.is_symlink() or path.exists())
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE.encode()
    return False

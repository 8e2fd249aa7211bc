"""A series of runs: --vary (values) -> decks (points) -> runs (sweep, molecules) -> table (files), fit and plot."""

from chebyqmc.scan.claim import claimed
from chebyqmc.scan.files import ScanFiles
from chebyqmc.scan.points import make_scan
from chebyqmc.scan.report import format_binding, format_table
from chebyqmc.scan.sweep import Sweep, check_comparable

__all__ = ["ScanFiles", "Sweep", "check_comparable", "claimed", "format_binding", "format_table", "make_scan"]

"""The statistics of a run: equilibration, error bars, population bias. It needs only the table."""

from chebyqmc.analysis.report import format_analysis
from chebyqmc.analysis.result import Analysis, reached_target
from chebyqmc.analysis.run import analyse

__all__ = ["Analysis", "analyse", "format_analysis", "reached_target"]

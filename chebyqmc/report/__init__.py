"""An analysis as people see it: as text, or as a picture. The pictures load Matplotlib, so are imported by name."""

from chebyqmc.report.text import format_analysis, format_comparison, format_energy

__all__ = ["format_analysis", "format_comparison", "format_energy"]

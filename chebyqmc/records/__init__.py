"""What a run leaves on disk beside its table: the summary and the checkpoint."""

from chebyqmc.records.checkpoint import Checkpoint, read_checkpoint, read_wavefunction, write_checkpoint
from chebyqmc.records.files import ResultFiles
from chebyqmc.records.resuming import check_resumable, deck_identity, input_files
from chebyqmc.records.summary import Result, summarise, write_summary

__all__ = [
    "Checkpoint",
    "Result",
    "ResultFiles",
    "check_resumable",
    "deck_identity",
    "input_files",
    "read_checkpoint",
    "read_wavefunction",
    "summarise",
    "write_checkpoint",
    "write_summary",
]

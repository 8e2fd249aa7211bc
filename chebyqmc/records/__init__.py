"""What a run leaves on disk beside its table: the summary and the checkpoint."""

from chebyqmc.records.checkpoint import (
    Checkpoint,
    LadderCheckpoint,
    read_checkpoint,
    read_heading,
    read_ladder_checkpoint,
    read_wavefunction,
    solver_of,
    write_checkpoint,
    write_ladder_checkpoint,
)
from chebyqmc.records.contraction import (
    ContractionCheckpoint,
    read_contraction_checkpoint,
    summarise_contraction,
    write_contraction_checkpoint,
)
from chebyqmc.records.dmrg import DmrgCheckpoint, read_dmrg_checkpoint, summarise_dmrg, write_dmrg_checkpoint
from chebyqmc.records.files import ResultFiles
from chebyqmc.records.identity import Identity, changed_keys, check_readable, deck_identity
from chebyqmc.records.properties import Properties, find_properties, write_properties
from chebyqmc.records.resuming import (
    FREE_KEYS,
    check_resumable,
    check_same_calculation,
    check_same_kind,
    check_same_system,
)
from chebyqmc.records.summary import Result, summarise, summarise_ladder, summary_bytes

__all__ = [
    "FREE_KEYS",
    "Checkpoint",
    "ContractionCheckpoint",
    "DmrgCheckpoint",
    "Identity",
    "LadderCheckpoint",
    "Properties",
    "Result",
    "ResultFiles",
    "changed_keys",
    "check_readable",
    "check_resumable",
    "check_same_calculation",
    "check_same_kind",
    "check_same_system",
    "deck_identity",
    "find_properties",
    "read_checkpoint",
    "read_contraction_checkpoint",
    "read_dmrg_checkpoint",
    "read_heading",
    "read_ladder_checkpoint",
    "read_wavefunction",
    "solver_of",
    "summarise",
    "summarise_contraction",
    "summarise_dmrg",
    "summarise_ladder",
    "summary_bytes",
    "write_checkpoint",
    "write_contraction_checkpoint",
    "write_dmrg_checkpoint",
    "write_ladder_checkpoint",
    "write_properties",
]

"""What a soak needs of the runtime, to run a rig and to judge its rows."""

from looprig.analysis.stability import judge_loops, unchecked
from looprig.engine.commands import GAINS
from looprig.engine.loops.modes import MANUAL, SAFE
from looprig.log.run import Event
from looprig.log.samples import Samples, row_type
from looprig.rig.build.scaling import limits_of, range_of, resolution_of
from looprig.rig.channels import input_channels, output_channels
from looprig.rig.checks.sequence_flow import patience_ticks, planned_ticks, sequence_changes
from looprig.rig.checks.vary import draw
from looprig.rig.checks.warnings import rig_warnings
from looprig.rig.columns import demand_column, mode_column, owner_of, setpoint_column
from looprig.rig.document import parse_toml
from looprig.rig.load import rig_from_document
from looprig.rig.plugins import split_reference
from looprig.rig.profiles import stored_profiles, with_profiles
from looprig.rig.tables.base import file_path
from looprig.rig.tables.soak import ExpectTable
from looprig.rig.user_modules import forget_user_files
from looprig.simulation import Simulation

__all__ = [
    "GAINS",
    "MANUAL",
    "SAFE",
    "Event",
    "ExpectTable",
    "Samples",
    "Simulation",
    "demand_column",
    "draw",
    "file_path",
    "forget_user_files",
    "input_channels",
    "judge_loops",
    "limits_of",
    "mode_column",
    "output_channels",
    "owner_of",
    "parse_toml",
    "patience_ticks",
    "planned_ticks",
    "range_of",
    "resolution_of",
    "rig_from_document",
    "rig_warnings",
    "row_type",
    "sequence_changes",
    "setpoint_column",
    "split_reference",
    "stored_profiles",
    "unchecked",
    "with_profiles",
]

"""From samples to far fields: SI units and radians, time factor exp(+jwt)."""

from nearfar.analysis.aut import AUT
from nearfar.analysis.comparison import compare
from nearfar.analysis.corrections.gating import Gate, find_gate
from nearfar.analysis.currents import Currents
from nearfar.analysis.diagnostics import field_on_plane, phase_centre
from nearfar.analysis.elements import find_elements
from nearfar.analysis.errors import InputError, InstrumentError, NearfarError, NearfarWarning, StorageError
from nearfar.analysis.formats import (
    ReadOptions,
    read_pattern,
    read_probe,
    read_scan,
    write_pattern,
    write_scan,
)
from nearfar.analysis.formats.tables import read_poses, write_poses
from nearfar.analysis.formats.touchstone import read_touchstone
from nearfar.analysis.gain import measure_gain
from nearfar.analysis.parallel import transform_many
from nearfar.analysis.pattern import Pattern
from nearfar.analysis.poses import Pose, Poses
from nearfar.analysis.probes import Dipole, Waveguide
from nearfar.analysis.report.content import report_html
from nearfar.analysis.scan import Scan
from nearfar.analysis.transforms import transform
from nearfar.analysis.transforms.spherical import SphericalWaves, expand

__all__ = [
    "AUT",
    "Currents",
    "Dipole",
    "Gate",
    "InputError",
    "InstrumentError",
    "NearfarError",
    "NearfarWarning",
    "Pattern",
    "Pose",
    "Poses",
    "ReadOptions",
    "Scan",
    "SphericalWaves",
    "StorageError",
    "Waveguide",
    "compare",
    "expand",
    "field_on_plane",
    "find_elements",
    "find_gate",
    "measure_gain",
    "phase_centre",
    "read_pattern",
    "read_poses",
    "read_probe",
    "read_scan",
    "read_touchstone",
    "report_html",
    "transform",
    "transform_many",
    "write_pattern",
    "write_poses",
    "write_scan",
]

"""Vector spherical waves, in the convention of Hansen's Spherical Near-Field Antenna Measurements."""

from nearfar.analysis.transforms.spherical.method import spherical
from nearfar.analysis.transforms.spherical.waves import SphericalWaves, expand

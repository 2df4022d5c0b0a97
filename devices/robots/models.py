"""The arms that nearfar knows: geometry, limits, speeds and the capsules that wrap their links."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.units import MM
from nearfar.devices.motion.machine import Capsule
from nearfar.devices.robots.kinematics import Kinematics

UR_TOLERANCE = 0.005  # metres: factory calibrations put real arms up to 4.7 mm from the nominal table
# Chosen, in metres: the smooth error of an uncalibrated arm over a scan of a few hundred millimetres.
TYPICAL_ACCURACY = {"meca500": 0.1 * MM, "ur3e": 0.2 * MM, "ur5e": 0.3 * MM, "ur10e": 0.3 * MM}
ANY_ARM = 0.5 * MM
LINKS = ("base", "shoulder", "upper arm", "forearm", "first wrist link", "second wrist link")


@dataclass(frozen=True, eq=False)
class ArmModel:
    """A make and model of arm.

    Parameters
    ----------
    limits, top_speed
        Of the joints: (6, 2) in radians, and (6,) in rad/s.
    tolerance
        How far a real arm's parts can be from where `kinematics` has them, in metres.
    """

    name: str
    kinematics: Kinematics
    limits: Real
    top_speed: Real
    capsules: tuple[Capsule, ...]
    tolerance: float = 0.0

    @property
    def accuracy(self) -> float:
        """The largest smooth error of position over a scan that is typical of the model, in metres."""
        return TYPICAL_ACCURACY.get(self.name, ANY_ARM)

    @classmethod
    def from_table(
        cls, name: str, kinematics: Kinematics, limits: Real, top_speed: Real, radii: ArrayLike
    ) -> "ArmModel":
        """An arm whose links follow the table's d and a offsets, with one radius (m) for each link."""
        capsules = []
        for i, radius in enumerate(np.broadcast_to(radii, 6).tolist()):
            d, a = kinematics.d[i], kinematics.a[i]
            if d:  # the last one stops at the flange's face
                top = d if i < 5 else np.sign(d) * max(abs(d) - radius, 0)
                capsules.append(Capsule(f"link {i + 1}", i, (0, 0, 0), (0, 0, top), radius))
            if a:
                capsules.append(Capsule(f"link {i + 1}", i + 1, (-a, 0, 0), (0, 0, 0), radius))
        return cls(name, kinematics, limits, top_speed, tuple(capsules))


def _fitted(rows: list[tuple[int, ...]]) -> tuple[Capsule, ...]:
    """One capsule for each link, from rows of start, end and radius in mm, in that link's frame.

    Each row is the capsule of least volume that holds the maker's collision mesh of the link, with its ends
    rounded to a millimetre and its radius then rounded up. The last also holds the flange, at any angle.
    """
    table = np.array(rows) * MM
    return tuple(Capsule(LINKS[i], i, row[:3], row[3:6], float(row[6])) for i, row in enumerate(table))


def _universal(
    name: str, table: tuple[float, ...], speeds: list[int], capsules: list[tuple[int, ...]]
) -> ArmModel:
    d1, a2, a3, d4, d5, d6 = table
    kinematics = Kinematics(
        np.array([d1, 0, 0, d4, d5, d6]),
        np.array([0, a2, a3, 0, 0, 0]),
        np.radians([90, 0, 0, 90, -90, 0]),
        np.zeros(6),
    )
    # The elbow meets the upper arm before it has turned half way.
    limits = np.radians([[-360, 360], [-360, 360], [-160, 160], [-360, 360], [-360, 360], [-360, 360]])
    return ArmModel(name, kinematics, limits, np.radians(speeds), _fitted(capsules), UR_TOLERANCE)


# Tables, limits, speeds and meshes are the makers', from their ROS descriptions and manuals.
_UR3E = _universal(
    "ur3e",
    (0.15185, -0.24355, -0.2132, 0.13105, 0.08535, 0.0921),
    [180] * 3 + [360] * 3,
    [
        (0, 0, 20, 0, 0, 45, 68),
        (0, 0, 11, 0, -5, 0, 69),
        (244, 0, 116, 11, 0, 117, 71),
        (1, 0, 31, 197, 0, 54, 57),
        (0, -3, 7, 0, -8, 0, 56),
        (0, 8, -17, 0, 0, 62, 44),
    ],
)
_UR5E = _universal(
    "ur5e",
    (0.1625, -0.425, -0.3922, 0.1333, 0.0997, 0.0996),
    [180] * 6,
    [
        (0, 0, 27, 0, 0, 44, 81),
        (0, -6, 2, 0, 0, 15, 84),
        (412, 0, 129, 1, 0, 129, 91),
        (5, 0, 9, 393, 0, 28, 67),
        (0, -22, 0, 0, -1, 1, 65),
        (0, 10, -21, 0, 2, 58, 54),
    ],
)
_UR10E = _universal(
    "ur10e",
    (0.1807, -0.6127, -0.57155, 0.17415, 0.11985, 0.11655),
    [120] * 2 + [180] * 4,
    [
        (0, 0, 32, 0, 0, 32, 101),
        (0, 0, 13, 0, -6, 6, 112),
        (613, 0, 176, 34, 0, 160, 111),
        (571, 0, 55, 1, 0, 48, 74),
        (0, 0, 12, 0, -14, 0, 72),
        (0, 10, -8, 0, 0, 65, 64),
    ],
)
_MECA500 = ArmModel(
    "meca500",
    Kinematics(
        np.array([0.135, 0, 0, 0.120, 0, 0.070]),
        np.array([0, 0.135, 0.038, 0, 0, 0]),
        np.radians([-90, 0, -90, 90, -90, 0]),
        np.radians([0, -90, 0, 0, 0, 180]),
    ),
    np.radians([[-175, 175], [-70, 90], [-135, 70], [-170, 170], [-115, 115], [-36000, 36000]]),
    np.radians([150, 150, 180, 300, 300, 500]),
    _fitted(
        [
            (-20, 0, 27, 0, 0, 35, 71),
            (0, 11, -17, 0, 11, 17, 55),
            (-123, -11, 0, -2, -3, 0, 59),
            (-36, 2, 0, 0, 0, 19, 51),
            (1, -36, -1, 0, 0, 0, 40),
            (0, -4, 38, 0, 0, 6, 39),
        ]
    ),
)
MODELS = {model.name: model for model in (_UR3E, _UR5E, _UR10E, _MECA500)}

import numpy as np
import pytest

from nearfar.analysis import Poses
from nearfar.analysis.core.frames import direction, spherical_basis


@pytest.fixture(scope="session")
def cap():
    """Both polarisations at so many places along a spiral, on a cap of 60 mm radius."""

    def poses(degrees, count):
        order = np.arange(count) + 0.5
        theta, phi = np.arccos(1 - (1 - np.cos(np.radians(degrees))) * order / count), 2.4 * order
        out = direction(theta, phi)
        return Poses.join(*(Poses.of(0.06 * out, along, -out) for along in spherical_basis(theta, phi)))

    return poses

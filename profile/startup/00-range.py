"""The names at the prompt of `nearfar shell`."""

import atexit

import numpy as np
from bluesky import plan_stubs as bps
from bluesky import plans as bp

import nearfar
from nearfar.analysis import *
from nearfar.analysis.plots import *
from nearfar.devices import Sweep
from nearfar.plans import *

lab = nearfar.open_range(plots=True)
atexit.register(lab.close)
RE, db, robot, vna, live = lab.RE, lab.db, lab.robot, lab.vna, lab.live

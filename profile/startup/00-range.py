"""The names at the prompt of `nearfar shell`, and in a bluesky-queueserver worker."""

import atexit
import os

import numpy as np
from bluesky import plan_stubs as bps
from bluesky import plans as bp

import nearfar
import nearfar.cli.prompt
from nearfar.analysis import *
from nearfar.analysis.plots import *
from nearfar.devices import Sweep
from nearfar.plans import *

lab = nearfar.open_range(plots=True, yes=os.environ.get("NEARFAR_YES") == "1")
atexit.register(lab.close)
RE, robot, vna, live = lab.RE, lab.robot, lab.vna, lab.live
db = nearfar.cli.prompt.OnFirstUse(lambda lab=lab: lab.db)
nearfar.cli.prompt.attach(lab)


def resume_run(run="last", *, skip=False):
    """Measure what a stored scan still lacks, given its scan id, the start of its uid, or "last"."""
    return (yield from lab.resumption(run, skip=skip))

"""Stored runs as scans, and their processed results."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nearfar.analysis import Pattern, Scan
from nearfar.analysis.core.errors import StorageError, issue_warning
from nearfar.analysis.core.progress import counted, working
from nearfar.analysis.evaluation.verdict import Calibration
from nearfar.analysis.stream.calibration import calibration_of
from nearfar.analysis.stream.documents import Document, ScanBuilder
from nearfar.config import RangeConfig, load_config
from nearfar.store import Store
from nearfar.store.store import Ref

STORED_STEPS = np.radians([1.0, 5.0])  # theta and phi; chosen to draw a pattern from, at 0.2 MB a frequency


def open_store(config: RangeConfig | str | Path | None = None) -> Store:
    """Open the stored runs of a range, without its instruments.

    Parameters
    ----------
    config : RangeConfig, str or Path, optional
        A range.toml. By default the one that NEARFAR_CONFIG names, or else the simulated range.

    Returns
    -------
    Store
        The runs in its data folder. Its `db` is the databroker.
    """
    config = load_config(config)
    return Store(config.data_folder, config.data.server)


def scan_documents(store: Store, ref: Ref, without: str = "") -> Iterator[tuple[str, Document]]:
    """The documents of all the runs of a scan, oldest first, `without` the run with that uid."""
    for run in store.parts(ref):
        if run.uid != without:
            yield from store.documents(run)


@working("reading the run")
def read_run(ref: Ref = "last", store: Store | None = None) -> Scan:
    """Read a stored scan from its journals. A resumed one comes whole.

    Parameters
    ----------
    ref : int, str or Run, optional
        A scan id, the beginning of a uid, or "last".
    store : Store, optional
        By default, that of `open_store()`.

    Returns
    -------
    Scan
        The samples, in metres and hertz in the range frame, corrected for any drift that was measured.
    """
    return ScanBuilder.of(scan_documents(store or open_store(), ref)).scan()


def read_calibration(ref: Ref = "last", store: Store | None = None) -> Calibration:
    """Judge a stored run of `nearfar.plans.calibrate`.

    Parameters
    ----------
    ref : int, str or Run, optional
        A scan id, the beginning of a uid, or "last".
    store : Store, optional
        By default, that of `open_store()`.

    Returns
    -------
    Calibration
        Print it for the verdict.
    """
    return calibration_of(ScanBuilder.of(scan_documents(store or open_store(), ref)))


@working("storing the far field")
def keep_result(store: Store, ref: Ref, pattern: Pattern) -> None:
    """Store a pattern's settings, figures and a table of its field with the run that it came from, or warn."""
    theta, phi = pattern.grid(*STORED_STEPS)
    band = counted(pattern.frequencies.tolist(), "tabulating")
    field = np.array([pattern.field(theta[:, None], phi, f) for f in band], np.complex64)
    arrays: dict[str, Any] = {
        "frequency": pattern.frequencies,
        "theta": theta,
        "phi": phi,
        "e_theta": field[:, 0],
        "e_phi": field[:, 1],
        "valid": pattern.valid(theta[:, None], phi),
    }
    try:
        store.save_result(ref, pattern.settings.record(), pattern.summary(), arrays)
    except StorageError as fault:
        issue_warning(f"the far field was not stored with the run: {fault}")

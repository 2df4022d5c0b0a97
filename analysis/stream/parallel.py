"""Many scans, or many frequencies, transformed at once through Dask."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import Settings, documents_settings
from nearfar.analysis.pattern.pattern import Pattern, joined
from nearfar.analysis.pipeline import corrected, transform_corrected
from nearfar.analysis.transforms.choice import with_method_of

CHUNK = 24  # chosen: frequencies in one task. It is fixed, so that no result depends on who computes it.


@documents_settings
def transform_many(scans: Sequence[Scan], *, scheduler: str | None = None, **settings: Any) -> list[Pattern]:
    """`transform` for each scan, with the same keywords, on this computer's cores or on a Dask cluster.

    Parameters
    ----------
    scans : sequence of Scan
        Each is split into parts of a few frequencies.
    scheduler : str, optional
        The cluster's address. Without one the work goes to new processes, so a script must call this under
        ``if __name__ == "__main__":``.
    {settings}

    Returns
    -------
    list of Pattern
        One for each scan, in order.
    """
    import dask

    asked, tasks = Settings(**settings), []
    for scan in (corrected(scan, **asked) for scan in scans):
        bands = np.array_split(scan.frequencies, -(-len(scan.frequencies) // CHUNK))
        chosen = replace(asked, background=None)  # it has been subtracted, and is too large to send along
        if len(bands) > 1:  # the parts must agree on the method and on what is co-polar
            middle = transform_corrected(scan.at(scan.frequencies[len(scan.frequencies) // 2]), chosen)
            scan = replace(scan, aut=replace(scan.aut, polarisation=middle.polarisation))
            chosen = with_method_of(middle, chosen)
        parts = (dask.delayed(scan.at(band), traverse=False) for band in bands)
        tasks.append([dask.delayed(_part)(part, dask.delayed(chosen, traverse=False)) for part in parts])
    with working("transforming in parallel"), _scheduler(scheduler) as runner:
        return [joined(parts, asked) for parts in dask.compute(*tasks, scheduler=runner, chunksize=1)]


def _part(scan: Scan, settings: Settings) -> Pattern:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # the tasks already fill the cores
        pattern = transform_corrected(scan, settings)
        for frequency in pattern.frequencies:
            pattern.beam(frequency)
    return pattern


@contextmanager
def _scheduler(address: str | None) -> Iterator[Any]:
    if address is None:
        yield "processes"
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a Dask cluster needs the extra: pip install 'nearfar[cluster]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as fault:
        raise InputError(f"no Dask scheduler answers at {address}: {fault}") from None
    with client:
        yield lambda graph, keys, **_: client.get(graph, keys)

"""Tiled's server of runs, inside this process or on a port."""

import logging
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from nearfar.analysis.core.progress import working


def _do_without_sparse() -> None:
    """Let Tiled's server be imported where `sparse` is not installed.

    One of its modules imports that package for two type annotations. Otherwise it serves only sparse arrays, which
    a run never holds, and with numba and LLVM it would add 200 MB to the install.
    """
    if find_spec("sparse"):
        return
    # These come first, as they would take the placeholder for real.
    for name in ("dask.array", "dask.dataframe", "ragged"):
        import_module(name)
    sys.modules["sparse"] = placeholder = ModuleType("sparse")
    vars(placeholder)["COO"] = object
    try:
        import_module("tiled.adapters.protocols")
    finally:
        del sys.modules["sparse"]


def make_app(folder: Path, database: str | None = None, api_key: str | None = None) -> Any:
    """A catalogue of runs, with its arrays in `folder`, and the rest in SQLite there or in a `database`."""
    _do_without_sparse()
    from bluesky_tiled_plugins.exporters import json_seq_exporter
    from tiled.catalog import from_uri
    from tiled.config import Authentication
    from tiled.media_type_registration import default_serialization_registry
    from tiled.server.app import build_app

    default_serialization_registry.register("BlueskyRun", "application/json-seq", json_seq_exporter)
    (folder / "arrays").mkdir(parents=True, exist_ok=True)
    (folder / "tables.sqlite").touch()
    logging.getLogger("tiled.server.app").setLevel(logging.WARNING)  # or it announces its version
    tree = from_uri(
        database or f"sqlite:///{(folder / 'catalog.sqlite').as_posix()}",
        init_if_not_exists=True,
        writable_storage=[str(folder / "arrays"), f"sqlite:///{(folder / 'tables.sqlite').as_posix()}"],
        specs=[{"name": "CatalogOfBlueskyRuns", "version": "3.0"}],
    )
    return build_app(tree, authentication=Authentication(single_user_api_key=api_key) if api_key else None)


def serve(folder: Path, database: str | None, host: str, port: int, api_key: str) -> None:
    """Run a Tiled server, until it is interrupted."""
    import uvicorn

    with working("starting Tiled"):
        app = make_app(folder, database, api_key)
    uvicorn.run(app, host=host, port=port, log_level="warning")

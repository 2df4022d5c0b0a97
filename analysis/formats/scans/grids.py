"""A lab's own MATLAB or HDF5 variables as a sheet: grids, vectors along their axes, or one table."""

from dataclasses import replace
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.formats.scans.binary import Variables
from nearfar.analysis.formats.scans.names import POSITIONS, Column, column, listed, renamed, settled
from nearfar.analysis.formats.scans.options import LENGTHS, ReadOptions
from nearfar.analysis.formats.scans.sheet import ReadLog, Sheet
from nearfar.analysis.formats.text import MAX_VALUES, naming


def sheet_of(path: Path, kind: str, variables: Variables, options: ReadOptions, log: ReadLog) -> Sheet:
    arrays = {name: value.squeeze() for name, value in variables.items() if not isinstance(value, str)}
    remarks = [
        f"{name.rpartition('.')[2].replace('_', ' ')}: {np.squeeze(value)}"
        for name, value in variables.items()
        if np.size(value) == 1
    ]
    if not arrays:
        raise InputError(f"{path} holds no arrays of numbers; save a MATLAB table with table2struct")
    columns, data = [_column(name) for name in arrays], list(arrays.values())
    with naming(path):
        if options.columns and not all("=" in name for name in options.columns):
            table = max(data, key=np.size)
            if table.ndim != 2 or table.dtype.kind == "c":
                raise InputError("it holds no real table, so rename its variables, as in `columns='A=x,B=y'`")
            data = list(table.T if len(table) >= table.shape[1] else table)
            columns = [Column(f"column {i + 1}") for i in range(len(data))]
        columns = renamed(columns, options.columns)
    skipped = {name.rpartition("=")[0].lower() for name in options.columns or () if name.endswith("=-")}
    columns = [
        Column(c.label, channel="magnetic")
        if array.dtype.kind == "c" and c.role == "freq"  # Hz is the magnetic field along z
        else replace(c, role="complex")
        if array.dtype.kind == "c" and c.label.lower() not in skipped and c.channel != "magnetic"
        else c
        for c, array in zip(columns, data, strict=True)
    ]
    pairs = list(zip(columns if options.step else settled(columns), data, strict=True))
    shape = max((array.shape for c, array in pairs if c.is_value), key=np.prod, default=())
    if len(shape) > 1 and not any(c.role in ("x", "y", "theta", "phi") for c, _ in pairs):
        pairs += lattice(path, shape, options, log)
    if not shape or not any(c.role in POSITIONS for c, _ in pairs):
        raise InputError(
            f"{path}: no positions and values were recognised among {listed(list(arrays))}; rename them, as in "
            "`columns='A=x,B=y,C=mag,D=phase'`, or name a table's columns, as in `columns='x,y,re,im'`"
        )
    values = [(c, array) for c, array in pairs if c.is_value and array.shape == shape]
    coordinates = [(c, array) for c, array in pairs if c.role and not c.is_value]
    if np.prod(shape) * len(values) > MAX_VALUES:
        raise InputError(f"{path} holds more than the limit of {MAX_VALUES} values")
    if unused := [c.label for c, array in pairs if not c.role or (c.is_value and array.shape != shape)]:
        log.note("not used", listed(unused))
    starts, free = _layout(path, shape, coordinates, options, log)
    spread = []
    for (c, array), start in zip(coordinates, starts, strict=True):
        whole = np.broadcast_to(array.reshape(array.shape + (1,) * (len(shape) - start - array.ndim)), shape)
        spread.append((c, (whole if free is None else whole.take(0, free)).ravel()))
    for c, array in values:
        if free is None:
            spread.append((c, array.ravel()))
        else:  # an axis with no coordinate holds polarisations or frequencies
            for i, layer in enumerate(np.moveaxis(array, free, 0), 1):
                spread.append((replace(c, channel=f"{c.channel} layer {i}".strip()), layer.ravel()))
    return Sheet(path, kind, [c for c, _ in spread], [array for _, array in spread], remarks)


def lattice(
    path: Path, shape: tuple[int, ...], options: ReadOptions, log: ReadLog
) -> list[tuple[Column, Any]]:
    """The x and y of each value of an array that has no coordinates, centred on the aperture."""
    if options.step is None:
        log.ask("the values have no coordinates: give `step=`, or name the coordinates with `columns=`")
    axes = options.axes
    if axes is None:
        axes = ("y", "x")
        log.ask(
            "the order of the values is not known: give `axes=` as y,x if x changes along each row, as after "
            "meshgrid, or as x,y if y does"
        )
    if not {"x", "y"} <= set(axes[: len(shape)]):
        raise InputError(f"{path}: `axes=` must name x and y among the {len(shape)} axes of the values")
    steps = np.broadcast_to(options.step or 1e-2, 2) / LENGTHS[options.length_unit or "m"]
    found = []
    for role, step in zip("xy", steps, strict=True):
        at = axes.index(role)
        line = (np.arange(shape[at]) - (shape[at] - 1) / 2) * step
        first, last = sorted(map(axes.index, "xy"))
        whole = np.broadcast_to(line.reshape(-1, *[1] * (last - at)), shape[first : last + 1])
        found.append((Column(f"{role} from the step", role, "m"), whole))
    return found


def _column(name: str) -> Column:
    """The structs that a value lies in tell one channel from another, as in co.mag and cross.mag."""
    *parents, leaf = name.split(".")
    own = column(leaf)
    if parents:
        outer = column(parents[-1])
        own = replace(
            own, channel=own.channel or outer.channel or outer.role, height=own.height or outer.height
        )
    return replace(own, label=name)


def _layout(
    path: Path,
    shape: tuple[int, ...],
    coordinates: list[tuple[Column, Any]],
    options: ReadOptions,
    log: ReadLog,
) -> tuple[tuple[int, ...], int | None]:
    """The first axis of the values that each coordinate runs along, and the axis that has none."""
    choices = []
    for c, array in coordinates:
        fits = [at for at in range(len(shape) - array.ndim + 1) if shape[at : at + array.ndim] == array.shape]
        if array.ndim == 1 and c.role in (options.axes or ()):
            fits = [at for at in fits if at == (options.axes or ()).index(c.role)]
        if not fits:
            raise InputError(
                f"{path}: {c.label} has the shape {array.shape}, which does not fit values of {shape}"
                + (" in the order of `axes=`" if options.axes else f"; skip it with `columns='{c.label}=-'`")
            )
        choices.append(fits if array.ndim else [0])
    layouts: dict[tuple[int, ...], set[int]] = {}
    for starts in islice(product(*choices), 10**4):
        covered = {at + i for at, (_, a) in zip(starts, coordinates, strict=True) for i in range(a.ndim)}
        layouts[starts] = set(range(len(shape))) - covered
    fewest = min(map(len, layouts.values()))
    best = [starts for starts, free in layouts.items() if len(free) == fewest]
    if fewest > 1:
        raise InputError(f"{path}: the values have the shape {shape}, and {fewest} axes have no coordinates")
    if len(best) > 1:
        log.ask(
            f"the order of the axes of the {' x '.join(map(str, shape))} values is not known: give `axes=`, "
            "such as y,x after meshgrid or x,y after ndgrid"
        )
    return best[0], min(layouts[best[0]], default=None)

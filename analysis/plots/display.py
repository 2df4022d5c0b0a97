"""Where a figure appears: in a notebook, in a window or in a file."""

import io
import sys
import tempfile
import threading
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends import backend_registry
from matplotlib.figure import Figure

from nearfar.analysis.core.figure_options import FigureOptions
from nearfar.analysis.core.progress import counted
from nearfar.analysis.formats.atomic import replacing

PRINT_DPI = 300  # chosen: of a PNG for paper, and of the maps in a PDF or an SVG
_FONTS = threading.RLock()  # matplotlib's settings are shared between threads


class InlineFigure(Figure):
    """A figure that appears when it is the result of an IPython line or a notebook cell."""

    def savefig(self, *args: Any, **keywords: Any) -> None:
        """As matplotlib's, but a PDF holds TrueType fonts: publishers refuse the default, Type 3."""
        with _FONTS, matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*args, **keywords)

    def _repr_png_(self) -> bytes:
        return png(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        path = None if in_notebook() else show(self)
        printer.text(f"<Figure: no display, so saved as {path}>" if path else "<Figure>")


def show(figure: Figure) -> Path | None:
    """Show a figure in the notebook or in a window. In a script, this returns once the window is closed.

    Parameters
    ----------
    figure : Figure
        From any of the `plot_` functions.

    Returns
    -------
    Path or None
        With neither a notebook nor a window, the temporary PNG that was saved instead.
    """
    if in_notebook():
        from IPython.display import display

        display({"image/png": png(figure)}, raw=True)
    elif has_windows():
        from matplotlib import pyplot

        open_window(figure)
        pyplot.show()
    else:
        return save(figure, Path(tempfile.gettempdir()) / f"nearfar-{uuid.uuid4().hex[:8]}.png")
    return None


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def has_windows() -> bool:
    """Whether this thread can open a window."""
    if threading.current_thread() is not threading.main_thread():
        return False
    return backend_registry.resolve_backend(matplotlib.get_backend())[1] is not None


def is_open(figure: Figure) -> bool:
    from matplotlib import pyplot

    manager = figure.canvas.manager
    return manager is not None and pyplot.fignum_exists(manager.num)


def open_window(figure: Figure) -> None:
    from matplotlib import pyplot

    if not is_open(figure):
        # pyplot manages only the figures that it believes it has made.
        adopt: Any = lambda *args, **kwargs: figure  # noqa: E731
        pyplot.figure(FigureClass=adopt)
    if figure.canvas.manager:
        figure.canvas.manager.show()


def png(figure: Figure, dpi: float = 100) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return picture.getvalue()


def save(figure: Figure, path: Path, dpi: float = 150) -> Path:
    """As a PDF or an SVG if the name ends so, and otherwise as a PNG of `dpi`."""
    with replacing(path) as scratch:
        if (ending := path.suffix.lower()) in (".pdf", ".svg"):
            figure.savefig(scratch, format=ending[1:], dpi=PRINT_DPI)
        else:
            scratch.write_bytes(png(figure, dpi))
    return path


def save_all(figures: Mapping[str, Figure], folder: str | Path, options: FigureOptions) -> list[Path]:
    """Each to a file of its name."""
    more = {"dpi": PRINT_DPI} if options.layout == "paper" else {}
    named = counted(figures.items(), "drawing the figures")
    return [save(figure, Path(folder, f"{name}.{options.format}"), **more) for name, figure in named]

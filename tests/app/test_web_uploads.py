import numpy as np
import pytest

from nearfar.analysis import InputError, Poses, Scan, Settings, write_scan
from nearfar.analysis.evaluation.diagnostics import grid_points
from nearfar.analysis.evaluation.sufficiency import Outcome, outcome_finding
from nearfar.web import results
from nearfar.web.library import Library


def test_one_cut_is_shown_on_every_sheet_with_its_own_level(tmp_path):
    library, rows = Library(None, tmp_path), "".join(f"{a},{7 - a**2 / 75},0\n" for a in range(-60, 61, 5))
    files = {"turn.csv": f"Angle (deg),Level (dB),Phase (deg)\n{rows}".encode()}
    cut = library.add(files, {"field": "far", "frequencies": "10", "polarisation": "y"})
    fields = (results.BASIS, *results.DRAWING, results.PART, results.HEIGHT, *results.GAINS)
    texts = {field.key: field.default for field in fields} | {"frequency": ""}
    for sheet in results.SHEETS.keys() - {"aperture"}:
        shown = results.show(library, cut, cut, Settings(), sheet, texts)
        assert shown.row["directivity_dbi"] is None and "File's level 7.00 dB" in shown.notes[0]
    with pytest.raises(InputError, match="only some cuts"):
        results.show(library, cut, None, Settings(), "aperture", texts)


def test_the_results_say_that_the_error_was_met(tmp_path):
    poses = Poses.of(grid_points(*[np.linspace(-0.06, 0.06, 9)] * 2, 0.05))
    met = outcome_finding(Outcome.MET, -47, -40, 0.7, len(poses))
    write_scan(Scan(poses, [10e9], np.ones(len(poses)), warnings=(met,)), tmp_path / "a.csv")
    library = Library(None, tmp_path)
    entry = library.add({"a.csv": (tmp_path / "a.csv").read_bytes()})
    fields = (results.BASIS, *results.DRAWING, results.PART)
    texts = {field.key: field.default for field in fields} | {"frequency": ""}
    assert met in results.show(library, entry, None, Settings(method="equivalence"), "near", texts).notes

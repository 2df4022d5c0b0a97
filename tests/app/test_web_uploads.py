import pytest

from nearfar.analysis import InputError, Settings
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

"""Other programs' files, told by their ending or, under another name, by how they begin."""

import re
from pathlib import Path

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.formats.text import open_text

HEAD = 2**16  # characters; chosen, to reach past any title
# The usual ending of each solver's far-field file, and words that only such a file holds.
FAR_FIELDS = {
    ".cut": r"^\W*field\W+data\W+in\W+cuts",
    ".grd": r"^\W*field\W+data\W+in\W+grid",
    ".sph": None,
    ".ffs": r"cst\W+farfield\W+source",
    ".ffe": r"file\W+type\W+far\W+field",
    ".ffd": None,
    ".out": r"numerical\W+electromagnetics\W+code|radiation\W+patterns[^a-z]+angles",
}
AS_TABLE = "export the samples from that program as a text table"
# What each is, and what to give in its place.
UNSUPPORTED = {
    (".trx",): ("a Satimo (MVG) measurement", AS_TABLE),
    (".nsi",): ("an NSI2000 measurement", AS_TABLE),
    (".msi", ".pln"): (
        "a Planet pattern",
        "it has no phase or polarisation, so give the far field that it came from",
    ),
    (".uan",): ("a Remcom pattern", "export the far field as a text table"),
    (".edx",): ("an Electromagnetic Data Exchange file", "export a .cut or a .grd"),
    (".nec", ".ez", ".maa"): ("a wire model", "run NEC on it, and give the output"),
    (".and",): ("HFSS's description of a near field", "give the .nfd beside it"),
    (".cst", ".aedt", ".hfss", ".cfx", ".tor"): ("a solver's project", "export the field from it"),
    (".zip", ".gz", ".7z"): ("an archive", "unpack it"),
    (".xlsx", ".xls", ".ods"): ("a spreadsheet", "save it as CSV"),
    (".npz", ".npy", ".pkl", ".pickle"): ("a file of Python's", "save it as CSV or .mat"),
    (".png", ".jpg", ".jpeg", ".pdf", ".html", ".docx"): (
        "a picture or a document",
        "give a file of numbers",
    ),
}


def refuse_unsupported(path: Path) -> None:
    """Name a format that is known but not read."""
    for endings, (name, advice) in UNSUPPORTED.items():
        if path.suffix.lower() in endings and not path.is_dir():
            raise InputError(f"{path} is {name}, which nearfar does not read: {advice}")


def head_of(path: Path) -> str:
    """The start of a text file, in lower case."""
    with open_text(path) as file:
        return file.read(HEAD).lower()


def far_field_format(path: Path) -> str | None:
    """The key of `FAR_FIELDS` for a solver's far field. Many programs write .out, so that ending says nothing."""
    if (ending := path.suffix.lower()) in FAR_FIELDS and ending != ".out":
        return ending
    head = head_of(path)
    return next((key for key, words in FAR_FIELDS.items() if words and re.search(f"(?m){words}", head)), None)

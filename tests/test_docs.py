"""Runs each page's `sh` and `python` blocks in turn, and checks its `toml` blocks and its links."""

import re
import shlex
import shutil
import textwrap
import tomllib
from pathlib import Path

import numpy as np
import pytest

import nearfar
from nearfar.analysis import transform, write_pattern, write_scan
from nearfar.plans import planar_scan

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").rglob("*.md"))
# A small range, so that the examples are quick.
RANGE = "[vna]\nstart_ghz = 27\nstop_ghz = 33\npoints = {}\n[aut]\nsize_mm = [32, 22, 5]\n"


def blocks(page):
    found = re.findall(r"^ *```(\w+)\n(.*?)^ *```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [(kind, textwrap.dedent(text)) for kind, text in found if kind in ("sh", "python", "toml")]


@pytest.fixture(scope="module")
def stored(tmp_path_factory, reference):
    """What every page starts with: a data folder with the run that it calls `last`, and files of samples."""
    folder = tmp_path_factory.mktemp("docs")
    (folder / "range.toml").write_text(RANGE.format(13))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NEARFAR_DATA", str(folder / "data"))
        patch.setattr("nearfar.store.index.Index.catch_up", lambda *args, **kwargs: [])
        with nearfar.open_range(folder / "range.toml") as lab:
            lab.live.settings = {"frequencies": 30e9}
            lab.RE(planar_scan(lab.vna, lab.robot, size=0.054, distance=0.025), aut_name="horn")
        horn = nearfar.read_run().at(30e9)
    (folder / "range.toml").unlink()
    (folder / "small.toml").write_text(RANGE.format(2))
    shutil.copy(reference.folder / "array_sphere.csv", folder / "sphere.csv")
    write_scan(horn, folder / "horn.csv")
    write_pattern(transform(horn, "equivalence"), folder / "horn.ffs", *np.radians([5, 15]))
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_examples(page, stored, cli, tmp_path, monkeypatch, request):
    if page.stem != "storage":
        request.getfixturevalue("no_index")
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("NEARFAR_CONFIG", str(tmp_path / "small.toml"))
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, text in blocks(page):
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "toml":
            if (sections := tomllib.loads(text)).keys() <= nearfar.RangeConfig.model_fields.keys():
                nearfar.load_config().changed(**sections)
        else:
            for line in text.replace("\\\n", "").splitlines():
                program, *words = shlex.split(line, comments=True)
                done = cli(*map(Word, words))
                assert (program, done.status) == ("nearfar", 0), f"{line}\n{done.err}"


class Word:
    """One argument, spaces and all."""

    def __init__(self, text):
        self.text = text

    def __str__(self):
        return self.text


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_site_lists_every_page():
    listed = re.findall(r"[\w/-]+\.md", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"))
    assert sorted(listed) == sorted(page.relative_to(ROOT / "docs").as_posix() for page in PAGES)

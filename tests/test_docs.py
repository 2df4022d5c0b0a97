"""Runs each page's `sh` and `python` blocks, none of which may warn, and checks its `toml` blocks and its links.

With NEARFAR_GALLERY=1, the figures that the examples write replace those of the gallery.
"""

import ast
import os
import re
import shlex
import shutil
import textwrap
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import nearfar
from nearfar.analysis import NearfarWarning, write_pattern, write_scan
from nearfar.devices import sim
from nearfar.plans import planar_scan

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").rglob("*.md"))
GALLERY = re.findall(
    r"\]\((\S+\.png)\)\]\(([^)#]+)", (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
)
GALLERY_WIDTH = 900  # pixels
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
        with nearfar.open_range(folder / "range.toml") as lab:
            lab.live.settings = {"frequencies": 30e9}
            lab.RE(planar_scan(lab.vna, lab.robot, size=0.054, distance=0.025), aut_name="horn")
        horn = nearfar.read_run().at(30e9)
    (folder / "range.toml").unlink()
    (folder / "small.toml").write_text(RANGE.format(2))
    shutil.copy(reference.folder / "array_sphere.csv", folder / "sphere.csv")
    write_scan(horn, folder / "horn.csv")
    write_pattern(sim.horn().pattern(30e9), folder / "horn.ffs", *np.radians([3, 10]))
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_examples(page, stored, cli, tmp_path, monkeypatch):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("NEARFAR_CONFIG", str(tmp_path / "small.toml"))
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, text in blocks(page):
        if kind == "python":
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", NearfarWarning)
                exec(compile(text, page.name, "exec"), names)
            assert [str(each.message) for each in caught if each.category is NearfarWarning] == []
        elif kind == "toml":
            if (sections := tomllib.loads(text)).keys() <= nearfar.RangeConfig.model_fields.keys():
                nearfar.load_config().changed(**sections)
        else:
            for line in text.replace("\\\n", "").splitlines():
                program, *words = shlex.split(line, comments=True)
                done = cli(*map(Word, words))
                assert (program, done.status) == ("nearfar", 0), f"{line}\n{done.err}"
                assert "warning:" not in done.out + done.err, line
    for picture in (ROOT / "docs" / name for name, maker in GALLERY if ROOT / "docs" / maker == page):
        (made,) = tmp_path.rglob(picture.name)
        if os.environ.get("NEARFAR_GALLERY"):
            shrink(made, picture)


def shrink(source, target):
    with Image.open(source) as image:
        image.thumbnail((GALLERY_WIDTH, image.height), Image.Resampling.LANCZOS)
        image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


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


def finding_codes():
    """The first argument of each call that makes a finding: a literal, or a constant's value."""
    paths = [
        path for layer in ("analysis", "app", "devices", "plans") for path in (ROOT / layer).rglob("*.py")
    ]
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    makers = {"Finding"} | {
        node.name
        for node in nodes
        if isinstance(node, ast.FunctionDef) and "code" in [argument.arg for argument in node.args.args[:2]]
    }
    constants = {
        name.id: value
        for node in nodes
        if isinstance(node, ast.Assign)
        for name, value in zip(
            *(getattr(x, "elts", [x]) for x in (node.targets[0], node.value)), strict=False
        )
        if isinstance(name, ast.Name) and name.id.isupper()
    }
    for call in (node for node in nodes if isinstance(node, ast.Call) and len(node.args) > 1):
        called = ast.unparse(call.func)
        if called.rpartition(".")[2] in makers and not called.endswith(
            "log.note"
        ):  # a reader's note has a topic
            first = constants.get(ast.unparse(call.args[0]), call.args[0])
            yield from (
                part.value for part in ast.walk(first) if is_text(part) and not isinstance(first, ast.Call)
            )


def is_text(node):
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def test_the_guide_to_findings_has_every_code_and_no_other():
    guide = (ROOT / "docs" / "how-to" / "findings.md").read_text(encoding="utf-8")
    first_cells = re.findall(r"^\| (`[^|]*)", guide[guide.index("\n## ") :], re.M)
    assert set(re.findall(r"`([\w-]+)`", "".join(first_cells))) == set(finding_codes())


def test_the_site_lists_every_page():
    listed = re.findall(r"[\w/-]+\.md", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"))
    assert sorted(listed) == sorted(page.relative_to(ROOT / "docs").as_posix() for page in PAGES)

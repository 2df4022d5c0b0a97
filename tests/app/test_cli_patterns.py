import re
from pathlib import Path

import pytest

from nearfar.analysis import read_scan

LAYOUTS = Path(__file__).parents[1] / "data" / "layouts"


def test_compare_a_scan_with_its_truth(cli, reference, tmp_path):
    scan, truth = reference.folder / "horn_planar.csv", reference.folder / "horn_far.csv"
    named = tmp_path / "$^$.ffs"
    assert cli("convert", truth, "-o", named).status == 0
    done = cli("compare --method equivalence --json", scan, named, "--plots", tmp_path / "plots")
    back = cli("compare --method equivalence --json", truth, scan)
    (row,), (reverse,) = done.json["frequencies"], back.json["frequencies"]
    assert row["max_error_db"] < -30 and abs(row["directivity_difference_db"]) < 0.3
    assert reverse["directivity_difference_db"] == pytest.approx(-row["directivity_difference_db"], abs=0.01)
    assert {path.stem for path in (tmp_path / "plots").iterdir()} == {"compare_cuts", "compare_uv"}
    assert "max error" in cli("compare", truth, named).out


def test_a_report_stands_alone_and_escapes_text(cli, reference, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notes = "# aut_name: <script>alert(1)</script> $^$\n# operator: {{ 7 * 191 }} <i>\n"
    (path := tmp_path / "horn.csv").write_text(notes + (reference.folder / "horn_planar.csv").read_text())
    assert cli("report --method equivalence", path).status == 0
    page = (tmp_path / "report-horn.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page and "{{ 7 * 191 }} &lt;i&gt;" in page
    links = re.findall(r'(?:src|href)="(.{14})', page)
    assert len(links) >= 6 and set(links) == {"data:image/png"}
    row = cli("transform --method equivalence --json", path).json["frequencies"][0]
    assert f"<td>{row['directivity_dbi']:.2f}<small>" in page and "Truncation" in page and "numpy 2" in page


def test_convert_a_scan(cli, reference, tmp_path):
    assert cli("convert", reference.folder / "horn_planar.csv", "-o", tmp_path / "a.csv").status == 0
    assert read_scan(tmp_path / "a.csv").values == pytest.approx(reference.scan("horn_planar").values)
    assert "replace the file" in cli("convert", tmp_path / "a.csv", "-o", tmp_path / "a.csv").err


def test_transform_draws_a_reference(cli, reference, tmp_path):
    words = "transform --method equivalence", reference.folder / "horn_planar.csv", "--reference"
    assert "--plots" in cli(*words, reference.folder / "horn_far.csv").err
    assert cli(*words, reference.folder / "horn_far.csv", "--format svg --plots", tmp_path).status == 0
    drawn = (tmp_path / "reference.svg").read_text(encoding="utf-8")
    assert "<!-- horn_planar -->" in drawn and "<!-- horn_far -->" in drawn


@pytest.mark.parametrize("command", ["transform", "report", "convert"])
def test_a_bad_ending_is_refused_before_the_file_is_read(command, cli, tmp_path):
    (tmp_path / "a.csv").write_text("nonsense")
    done = cli(command, tmp_path / "a.csv", "-o", tmp_path / "a.xyz")
    assert done.status == 2 and "must end in" in done.err


def test_a_report_records_a_simulated_run_and_takes_another_as_its_reference(cli, tmp_path):
    for size in ("40", "44"):
        assert (
            cli("scan planar --distance 50 --step 4 --freq 30 --method equivalence --size", size).status == 0
        )
    done = cli("report 1 --method equivalence --reference 2 -o", tmp_path / "a.html", "--tables", tmp_path)
    assert done.status == 0, done.err
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    facts = dict(re.findall(r'<th scope="row">(.*?)</th><td>(.*?)</td>', page))
    assert "Simulated data." in page
    assert re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d [-+]\d{4}", facts["Date of the scan"])
    assert facts["Scan"] == "planar, size 40 x 40 mm, distance 50 mm, step 4 x 4 mm"
    assert facts["Sweep"].startswith("S21 at 30 GHz, IF bandwidth 1000 Hz")
    assert (facts["Positioner"], facts["Receiver"]) == ("simulated ur10e", "simulated VNA")
    assert "scan 2" in facts["Reference"].lower() and "simulated" in facts["Reference"]
    assert (tmp_path / "figures_of_merit.csv").exists()
    assert cli("export 1 -o", tmp_path / "a.csv").status == 0
    assert read_scan(tmp_path / "a.csv").metadata["simulated"].startswith("yes")


def test_one_cut_has_its_own_level_everywhere_and_serves_as_a_reference(cli, tmp_path):
    cut, whole = LAYOUTS / "half_cuts.cut", LAYOUTS / "sphere_near_with_radius.csv"
    table = cli("inspect --freq 10", cut).out
    assert "stated gain" in table and "21.32" in table and "directivity" not in table
    (row,) = cli("compare --freq 10 --json", whole, cut).json["frequencies"]
    assert row["max_error_db"] < -60 and row["directivity_a_dbi"] == pytest.approx(21.32, abs=0.01)
    assert row["directivity_b_dbi"] is None
    assert cli("report --freq 10", LAYOUTS / "one_cut.cut", "-o", tmp_path / "a.html").status == 0
    page = re.sub(r"base64,[^\"]*", "", (tmp_path / "a.html").read_text(encoding="utf-8"))
    assert "Stated gain" in page and "21.80" in page and not re.search(r"\bnan\b|>Directivity", page)

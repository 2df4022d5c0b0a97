"""What was stored in each released format must open, whole, for good."""

import shutil
from pathlib import Path

import pytest

import nearfar
from nearfar.analysis import read_pattern, read_scan, transform

STORED = Path(__file__).parents[1] / "data" / "format-1"


def assert_is_the_scan(scan):
    assert (len(scan), scan.frequencies.tolist(), scan.probe.name) == (72, [28e9, 30e9], "wr28")
    assert (scan.aut.name, scan.aut.size) == ("small horn", pytest.approx((0.016, 0.012, 0.003)))
    assert (scan.metadata["operator"], scan.metadata["notes"]) == ("day shift", "first of two parts")
    assert scan.values[0, 0] == pytest.approx(0.11222701 - 0.04008032j)
    assert scan.values.sum() == pytest.approx(8.6708057 + 5.7089245j)


@pytest.mark.filterwarnings("error:Duplicate dimension names")
def test_a_data_folder(tmp_path):
    shutil.copytree(STORED, tmp_path / "data")
    with nearfar.open_store() as store:
        assert [(run.scan_id, run.status, run.samples) for run in store.runs()] == [
            (2, "success", 53),
            (1, "fail", 19),
        ]
        assert_is_the_scan(scan := nearfar.read_run(1, store))
        assert transform(scan, "equivalence").directivity_dbi(30e9) == pytest.approx(16.08, abs=0.05)
        result = store.results(1)[0]
        assert result.summary["frequencies"][0]["directivity_dbi"] == pytest.approx(16.0786, abs=1e-4)
        assert result.arrays["e_theta"].shape == (1, 91, 72)
        assert len(store.db[-1].table()) == 53
        assert store.db[-1].xarray()["vna_trace"].dims == ("time", "frequency", "re_im")
        trace = store.client.v3.values().last()["primary"].read()["vna_trace"]
        assert trace.dims == ("time", "frequency", "re_im")
        assert trace["frequency"].values.tolist() == [28e9, 30e9]


@pytest.mark.parametrize("ending", ["csv", "mat", "nc"])
def test_exported_files(ending):
    assert_is_the_scan(read_scan(STORED / "files" / f"scan.{ending}"))
    assert read_pattern(STORED / "files" / f"pattern.{ending}").directivity_dbi() == pytest.approx(
        16.08, abs=0.1
    )


def test_a_flown_scan_in_format_2(tmp_path):
    shutil.copytree(flown := STORED.with_name("format-2"), tmp_path / "data")
    files = [read_scan(flown / "files" / f"scan.{ending}") for ending in ("csv", "mat", "nc")]
    for scan in (nearfar.read_run(1), *files):
        assert (len(scan), scan.frequencies.tolist()) == (54, [28e9, 30e9])
        assert scan.timing.delay == pytest.approx(0.02, abs=1e-3)
        assert scan.values.sum() == pytest.approx(-2.2999427 - 1.4783583j)
        along = [scan.at(frequency).poses.position[4, 0] for frequency in scan.frequencies]
        assert along == pytest.approx([-0.002223, -0.002719], abs=2e-5)


def test_a_configuration():
    config = nearfar.load_config(STORED / "range.toml")
    assert (config.robot.model, config.aut.size_mm, config.vna.points) == ("ur10e", (32, 22, 43), 28)

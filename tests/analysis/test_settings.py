import inspect
import json
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from typer.main import get_command

from nearfar.analysis import Gate, InputError, Settings, transform
from nearfar.analysis.core.settings import DECLARED
from nearfar.cli import app
from nearfar.cli.output import flag
from nearfar.web import results


def test_typed_text_becomes_si_units():
    typed = {"aut_size": "40, 20,0", "gate": "1,2", "degree": "12", "drift": "0.1,180", "probe": None}
    settings = Settings.from_text(typed)
    assert settings == {
        "aut_size": (0.04, 0.02, 0),
        "gate": Gate(1e-9, 2e-9),
        "degree": 12,
        "drift": (0.1, np.pi),
    }
    assert settings.chosen_method() == ("spherical", "the degree was chosen")
    assert hash(settings) == hash(Settings(**settings))
    assert json.loads(json.dumps(settings.record())) == {
        "method": "auto",
        "aut": {"size": [0.04, 0.02, 0]},
        "gate": {"centre": 1e-9, "span": 2e-9},
        "degree": 12,
        "drift": [0.1, np.pi],
    }
    with pytest.raises(FrozenInstanceError):
        settings.degree = 3


@pytest.mark.parametrize(
    "given",
    [
        {"method": "best"},
        {"frequencies": [np.nan]},
        {"aut_size": (1, 2)},
        {"aut_size": (1, 2, -3)},
        {"probe": 3},
        {"gate": "auto"},
        {"degree": 1.5},
        {"method": "sources", "order": 2},
        {"position_error": "much"},
    ],
)
def test_a_bad_value_is_refused_and_names_its_setting(given):
    with pytest.raises(InputError) as caught:
        Settings(**given)
    assert caught.value.setting == list(given)[-1]


def test_every_setting_reaches_python_the_command_line_and_the_page():
    flags = {name for option in get_command(app).commands["transform"].params for name in option.opts}
    for name in DECLARED:
        assert name in inspect.signature(transform).parameters and f"\n{name} : " in transform.__doc__
        assert flag(name) in flags
    assert DECLARED.keys() - results.SETTINGS.keys() == {"frequencies", "background"}
    assert (
        results.read_settings({key: field.default for key, field in results.SETTINGS.items()}, "", {})
        == Settings()
    )


@pytest.mark.parametrize("given", ["file.csv", -1, None])
def test_what_is_not_a_scan_is_told_how_to_become_one(given):
    with pytest.raises(InputError, match=r"needs a Scan.*read_scan.*read_run"):
        transform(given)

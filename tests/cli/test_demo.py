"""`openneq demo`, without its dynamics."""

import netCDF4
import pytest

import openneq
from openneq.cli import demo
from openneq.study.builtin import find_study

QUICK, PAPER = (find_study(name).read_text("utf-8") for name in ("cb7", "cb7/nguyen"))


@pytest.mark.parametrize(
    ("text", "folder", "expected"),
    [
        ("# an earlier demo", "/old/openneq/systems/cb7", "# an earlier demo"),
        ("# a study of the user's", "/home/cb7", QUICK),
        (PAPER, "/old/openneq/systems/cb7", QUICK),
        (None, None, QUICK),
    ],
    ids=["earlier", "foreign", "variant", "new"],
)
def test_only_a_demo_that_an_earlier_release_began_goes_on_with_its_own_study(
    cli, tmp_path, monkeypatch, text, folder, expected
):
    asked = []
    monkeypatch.setattr(demo, "run", lambda study, *_: asked.append(study.read_text("utf-8")))
    monkeypatch.setattr(demo, "analyze_folder", lambda *_: None)
    if text is not None:
        openneq.save(openneq.PathEnsemble([1.0]), tmp_path / "forward.nc")
        with netCDF4.Dataset(tmp_path / "forward.nc", "a") as file:
            file.setncatts({"study_text": text, "study_folder": folder})
    assert cli("demo", "cb7", "-o", tmp_path)[0] == 0
    assert asked == [expected]

import pytest
from typer.testing import CliRunner

from thadmm import BOARDS
from thadmm_cli.main import app
from thadmm_evaluation.antennas import antennas_figure


def test_a_board_is_listed_with_both_angles_and_its_other_names():
    lines = CliRunner().invoke(app, ["models", "ula8", "iwr6843isk"]).stdout.splitlines()
    azimuth, elevation = (line for line in lines if line.startswith("iwr6843isk") and "deg" in line)
    array = BOARDS["iwr6843isk"].array
    assert f"{array.resolution_deg:.2f} deg" in azimuth
    assert f"{array.elevation_resolution_deg:.2f} deg" in elevation
    assert sum(line.startswith("ula8") for line in lines) == 1
    assert "awr1843boost" in lines[-1] and "a raised row of 4" in lines[-1]


@pytest.mark.slow
def test_the_antennas_are_drawn_with_each_channel_in_its_place(tmp_path):
    path = tmp_path / "antennas.png"
    assert CliRunner().invoke(app, ["models", "ula8", "mmwcas", "--plot", path]).exit_code == 0
    assert path.read_bytes().startswith(b"\x89PNG")
    *_, channels = antennas_figure({"iwr6843isk": BOARDS["iwr6843isk"].array}).axes
    places = {text.get_text(): text.xy for text in channels.texts}
    assert (len(places), places["4"], places["11"]) == (12, (1, 0.5), (3.5, 0))

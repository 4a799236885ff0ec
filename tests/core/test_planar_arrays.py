import numpy as np
import pytest

from tests.support import plane_waves, tones
from thadmm import (
    BOARDS,
    Grid,
    InputError,
    LinearArray,
    PlanarArray,
    observe,
    observe_angles,
    simulate,
)

ODS = BOARDS["iwr6843ods"].array


def test_snapshots_follow_the_stated_convention():
    scenes = observe_angles(ODS, [20, -35], [1, 2j], elevations_deg=[15, -40])
    np.testing.assert_allclose(scenes.snapshots[0], plane_waves(ODS, [20, -35], [15, -40], [1, 2j]))
    np.testing.assert_allclose(
        [scenes.angles_deg[0], scenes.elevations_deg[0]], [[20, -35], [15, -40]]
    )
    line = observe_angles(LinearArray.uniform(4), [10.0])
    np.testing.assert_allclose(line.snapshots[0], tones(10, 1, range(4)))
    assert line.elevations_deg is None


def test_degrees_taken_for_frequencies_get_a_warning():
    with pytest.warns(UserWarning, match="observe_angles"):
        observe(LinearArray.uniform(4), [10.0], 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 2], [0, 0, 0]), "one line"),
        (([0, 1, 2, 3], [0.5, 0.8, 1.1, 1.4]), "one line"),
        (([0, 1, 2, 3], [0, 0, 1e-3, 0]), "one line"),
        (([0, 2, 4, 6], [0, 0.67, 1.33, 2], 0.26), "one line"),
        (([0, 1, 0], [0, 1]), "3 positions .* 2 heights"),
        (([0, 1, 0], [0, 0, np.nan]), "heights"),
        (([0, 1, 0], [0, 0, 1], -1), "spacing"),
        (([0, 1, 0], [0, 0, 1], 0.5, [1, 0, 1]), "signs"),
    ],
)
def test_impossible_planes_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        PlanarArray(*arguments)


def test_the_boards_have_their_published_shapes():
    cascade = BOARDS["mmwcas"].array
    places = np.unique(cascade.positions, axis=0)
    assert (cascade.size, len(places), np.sum(places[:, 1] == 0)) == (192, 134, 86)
    assert BOARDS["awr2944evm"].array.elevation_fov_deg[1] == pytest.approx(38.7, abs=0.05)
    assert BOARDS["iwr6843isk"].array.positions[4:9].tolist() == [
        [2, 1],
        [3, 1],
        [4, 1],
        [5, 1],
        [4, 0],
    ]


@pytest.mark.parametrize("unit", [1, 1.947, 0.001947, 1947])
@pytest.mark.parametrize("positions", [[0, 1, 4, 6], [0, 2, 6], [0, 1.3, 2.1, 4.4]])
def test_only_wavelengths_decide_the_field_and_its_grid(positions, unit):
    plain, scaled = LinearArray(positions), LinearArray(unit * np.array(positions), 0.5 / unit)
    assert scaled.fov_deg == pytest.approx(plain.fov_deg, abs=1e-5)
    grids = Grid.covering(plain, 5), Grid.covering(scaled, 5)
    np.testing.assert_allclose(grids[0].dictionary(), grids[1].dictionary(), atol=1e-9)
    assert grids[0].circular == grids[1].circular


def test_planar_scenes_are_visible_apart_and_on_their_nearest_bins():
    scenes, grid = simulate(ODS, 500, targets=(2, 4), separation=0.6, seed=0), Grid.covering(ODS, 5)
    assert np.array_equal(np.isfinite(scenes.elevations_deg).sum(axis=1), scenes.counts)
    gaps = (scenes.frequencies[:, 0] - scenes.frequencies[:, 1] + 0.5) % 1 - 0.5
    assert np.linalg.norm(3 * gaps, axis=1).min() >= 0.6
    first = scenes.frequencies[:, 0]
    errors = (grid.frequencies[grid.nearest_bin(first)] - first + 0.5) % 1 - 0.5
    assert np.abs(errors).max() <= 0.5 / 16
    with pytest.raises(InputError, match="cannot keep"):
        simulate(ODS, 1, targets=9, separation=2)

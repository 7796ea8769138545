import numpy as np
import pytest
from sensing.radar_frames import OFDM, UNEVEN, WIFI, draw_grid, receive

from linksim._random.source import complex_normal
from linksim._sensing.receivers.scene.frame_tiles import energy, to_matrix, to_tiles
from linksim._sensing.receivers.scene.known_grid import KnownGrid, symbol_transforms
from linksim._sensing.receivers.scene.mti import ClutterSubspace


def test_the_projection_matches_its_numpy_twin(rng):
    sent, grids = KnownGrid(draw_grid(rng, OFDM, UNEVEN), symbol_transforms(OFDM)), complex_normal(rng, (3, 50, 64))
    x = sent.matrix
    expected = grids - x * (grids * x.conj()).sum(1, keepdims=True) / (np.abs(x) ** 2).sum(0)
    rows = np.array([to_tiles(grid, np.arange(64)) for grid in grids])
    ClutterSubspace(sent, None, smooth=False).remove(rows)
    np.testing.assert_allclose(to_matrix(rows, 50), expected, atol=1e-12)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(("delay", "left_db"), [(0, -100), (7.4, -100), (16, -100), (29.37, -80)])
def test_a_static_path_is_removed(rng, smooth, delay, left_db):
    transforms, sent = symbol_transforms(WIFI), draw_grid(rng, WIFI, UNEVEN)
    grid = transforms.to_grid(to_tiles(receive(sent, 1.0, delay, 0, WIFI).reshape(50, 80), np.arange(16, 80)))
    before, response = energy(grid), ClutterSubspace(KnownGrid(sent, transforms), None, smooth)
    if delay > 16:
        response.add_late(30)
    response.remove(grid[None])
    assert energy(grid) < before * 10 ** (left_db / 10)

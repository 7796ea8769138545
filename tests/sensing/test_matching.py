import numpy as np
import pytest
from sensing.radar_frames import OFDM

from linksim import InputError
from linksim.blocks import score_detections


def match(detected_cells, true_cells):
    cell = [OFDM.range_cell_m, OFDM.velocity_cell_mps]
    detected, true = (np.reshape(cells, (-1, 2)) * cell for cells in (detected_cells, true_cells))
    return score_detections(*detected.T, *true.T, OFDM).detection.tolist()


@pytest.mark.parametrize(
    ("detected", "true", "index"),
    [
        pytest.param([(5, 0), (9, 9), (2, 1)], [(2.1, 1), (5, 0.3)], [2, 0], id="any order"),
        pytest.param([(2.8, 0.8)], [(2, 0)], [-1], id="the gate is round"),
        pytest.param([(2.3, 0)], [(2, 0), (2.4, 0)], [-1, 0], id="one detection serves one target"),
        pytest.param([(2.1, 0), (1.2, 0)], [(2, 0), (3, 0)], [1, 0], id="most pairs, not nearest first"),
        pytest.param([(np.nan, np.nan)], [(2, 0)], [-1], id="nothing measured"),
        pytest.param([], [(2, 0)], [-1], id="no detections"),
        pytest.param([(2, 0)], [], [], id="no targets"),
    ],
)
def test_assignment(detected, true, index):
    assert match(detected, true) == index


def test_batches_padding_and_absent_targets():
    found, truth = [[40, 41, np.nan], [np.nan] * 3, [90, 10, 200]], [[40.2, np.nan], [40, 90], [np.nan, 91]]
    score = score_detections(found, 0, truth, 1, OFDM)
    assert score.detected.tolist() == [[True, False], [False, False], [False, True]]
    assert score.false_alarms.tolist() == [1, 0, 2]
    np.testing.assert_allclose(score.range_error_m, [[-0.2, np.nan], [np.nan] * 2, [np.nan, -1]])
    assert score_detections([40, 40], 0, [40], 0, OFDM, angles=([30, -9], [-10], 8)).detection == [1]
    with pytest.raises(InputError, match="detection"):
        score_detections([[1], [2]], 0, [[1], [2], [3]], 0, OFDM)

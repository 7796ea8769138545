import json

import pytest
from reference_curves import COLUMNS, COMMANDS, FOLDER, replay


@pytest.mark.long
@pytest.mark.parametrize("name", COMMANDS)
def test_a_stored_curve_repeats_from_its_command(name):
    stored = json.loads((FOLDER / f"{name}.json").read_text())
    curve = replay(stored["command"])
    for column, values in stored["curve"].items():
        # The random numbers are the same, so only another processor's rounding may differ.
        assert curve[column] == (pytest.approx(values, rel=2e-3) if column in COLUMNS else values), column

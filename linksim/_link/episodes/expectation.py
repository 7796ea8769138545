"""Which frames of a batch can share a design problem, and what its designer is told of the targets."""

from collections.abc import Iterator

import numpy as np

from linksim._base.arrays import IntArray
from linksim._channel.geometry import MeanPaths
from linksim._link.channels.learning import known_targets
from linksim._link.channels.radar import mean_radar
from linksim._link.planning.knowledge import ExpectedEchoes
from linksim._scenario.geometry import geometry_at
from linksim._scenario.trial_values import TrialValues


def true_echoes(values: TrialValues) -> Iterator[tuple[IntArray, IntArray, ExpectedEchoes | None]]:
    """For each set of targets that are there: the rows that have it, those targets in each, and their true echoes."""
    assert values.moments is not None
    present = values.moments.present
    if values.scenario.design.bound == "none":
        present = np.ones_like(present)
    sets, which = np.unique(present, axis=0, return_inverse=True)
    for number, targets in enumerate(map(np.flatnonzero, sets)):
        rows, expected = np.flatnonzero(which == number), None
        if len(targets) < present.shape[1]:
            geometry = geometry_at(own := values.of_rows(rows))
            known = known_targets(mean_radar(own, geometry), own, geometry)
            paths = MeanPaths(*(one[..., targets] for one in vars(known.paths.echoes).values()))
            range_m, closing_mps, sine = (one[..., targets] for one in (known.range_m, known.closing_mps, known.sine))
            expected = ExpectedEchoes(paths, range_m, closing_mps, sine, tuple(known.fluctuations[t] for t in targets))
        yield rows, np.tile(targets, (len(rows), 1)), expected

import numpy as np
import pytest
from scipy import stats

from linksim._experiment.statistics.means import Mean


def mean_of(*blocks):
    mean = Mean()
    for block in blocks:
        mean.add(block)
    return mean


def test_blocks_give_the_t_interval_of_all_values_without_the_missing(rng):
    values = 1e6 + rng.normal(size=100)
    mean = mean_of(values[:7], [np.nan, np.nan], np.append(values[7:], np.nan))
    assert mean.interval() == pytest.approx(stats.t.interval(0.95, 99, values.mean(), stats.sem(values)), abs=1e-8)


def test_the_interval_of_squared_errors_covers_95_percent(rng):
    low, high = mean_of(rng.normal(size=(500, 4000)) ** 2).positive_interval()
    assert np.mean((low < 1) & (high > 1)) == pytest.approx(0.95, abs=4 * np.sqrt(0.05 * 0.95 / 4000))


@pytest.mark.parametrize("hits", [0, 3, 50])
def test_rates_have_wilsons_interval(hits):
    assert mean_of(np.arange(50) < hits).rate_interval() == pytest.approx(
        stats.binomtest(hits, 50).proportion_ci(method="wilson")
    )


def test_one_value_has_no_interval_and_an_infinite_one_is_not_lost():
    assert np.isnan(mean_of([2.0]).interval()).all()
    assert mean_of([1.0, np.inf], [2.0]).value == np.inf

"""AirComp.compute: what it returns for each function and each form of input."""

import pickle
import tracemalloc
from collections import OrderedDict

import numpy as np
import pytest

import linksim

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = {"uplink.noise_dbm": -np.inf, "design.bound": "none", "precision": "double", "design.method": "inversion"}
WEIGHTS = np.array([3, 1, 0, 0.5, 2.25])
FUNCTIONS = {
    "mean": lambda x, w: w @ x / w.sum(),
    "sum": lambda x, w: w @ x,
    "geometric-mean": lambda x, w: np.prod(x ** w[:, None], 0) ** (1 / w.sum()),
    "norm": lambda x, w: np.sqrt(w @ x**2),
    "majority": lambda x, w: np.sign(w @ np.sign(x)),
    (np.exp, np.log): lambda x, w: np.log(w @ np.exp(x)),
}


def paper(changes=None, **options):
    return linksim.AirComp("paper", changes=changes, **options)


def values_for(function, rng, count):
    values = rng.normal(size=(5, count))
    return np.exp(values) if function == "geometric-mean" else values


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_perfect_link_gives_the_function(function, weights, rng):
    values = values_for(function, rng, 7000)
    result = paper(CLEAN).compute(values, function, weights)
    wanted = FUNCTIONS[function](values, np.ones(5) if weights is None else weights)
    np.testing.assert_allclose(result.exact, wanted, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(result.value, wanted, atol=1e-8)
    assert (result.frames, result.air_time_s) == (2, pytest.approx(2 * 50 * 8e-6))


@pytest.mark.parametrize(
    "changes", [{}, {"uplink.pilot_symbols": 1, "uplink.noise_dbm": -12, "ofdm.null_subcarriers": [0]}]
)
@pytest.mark.parametrize("function", [*list(FUNCTIONS)[:5], (np.tanh, np.arctan)])
def test_the_error_is_as_predicted_for_correlated_values(function, changes, rng):
    values = values_for(function, rng, 200_000)
    result = paper(changes).compute(values + values[:1], function, WEIGHTS)
    assert result.mse == pytest.approx(np.mean((result.value - result.exact) ** 2), rel=1e-9)
    assert result.mse == pytest.approx(result.mse_predicted, rel=0.06)


def test_the_error_is_that_of_a_run_of_the_same_trials(rng):
    values = rng.normal(size=(5, 20 * 3200, 2)) @ [1, 1j] / np.sqrt(2)
    result = paper().compute(values)
    assert result.frames == 20
    assert result.mse == pytest.approx(linksim.run("paper", trials=20)["aircomp_mse"].mean(), rel=0.03)
    assert result.mse == pytest.approx(result.mse_predicted, rel=0.03)


def test_an_offset_and_ageing_reach_the_values_and_not_the_prediction(rng):
    values = rng.normal(size=(5, 200))  # far less than a frame, whose first symbols would hardly notice
    for changes in (
        {"impairments.cfo_hz": [-900, -500, 0, 500, 900]},
        {"uplink.doppler_hz": 100, "uplink.csi_age_s": 3e-3},
    ):
        result = paper(changes).compute(values)
        assert result.mse > 5 * result.mse_predicted


@pytest.mark.parametrize("function", ["mean", "norm"])
@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900])
def test_the_scale_does_not_matter(function, scale, rng):
    values = rng.normal(size=(5, 500))
    scaled, plain = (paper().compute(values * factor, function).value for factor in (scale, 1))
    np.testing.assert_allclose(scaled / scale, plain, atol=1e-5)


def test_each_array_has_a_scale_of_its_own_and_the_structure_is_kept(rng):
    def model():
        layers = [1e-6 * rng.normal(size=(30, 40)).astype(np.float32), (1e9 + rng.normal(size=900), np.array(7))]
        return OrderedDict(layers=layers, gain=1e3j * rng.normal(size=800), empty=np.zeros((0, 3)))

    models = [model() for _ in range(5)]
    models[1] = dict(reversed(models[1].items()))
    result = paper().compute(models)
    (small, (offset, count)), gain, empty = result.value.values()
    assert (type(result.value), list(result.value), type(result.value["layers"][1])) == (
        OrderedDict,
        list(models[0]),
        tuple,
    )
    assert (small.dtype, gain.dtype, count.shape, count, empty.shape) == (
        np.float32,
        complex,
        (),
        pytest.approx(7),
        (0, 3),
    )
    (exact_small, (exact_offset, _)), exact_gain, _ = result.exact.values()
    for error in ((small - exact_small) / 1e-6, offset - exact_offset, (gain - exact_gain) / 1e3):
        assert 0.003 < np.mean(np.abs(error) ** 2) < 0.02
    assert result.side_information["means"].shape == (5, 5)
    assert result.side_information["numbers"] == 5 * (2 * 5 + 1 + 1) + 5


def test_every_way_to_give_the_devices_is_the_same(rng):
    first, second = rng.normal(size=(5, 20, 10)), rng.normal(size=(5, 90))
    forms = [{"a": first, "b": second}, [first, second], list(zip(first, second, strict=True))]
    by_name, by_layer, by_device = (paper().compute(form).value for form in forms)
    np.testing.assert_equal(list(by_name.values()), by_layer)
    np.testing.assert_equal(list(by_device), by_layer)
    np.testing.assert_equal(paper().compute(first.tolist()).value, paper().compute(list(first)).value)


@pytest.mark.parametrize("function", ["mean", "sum", "norm", "majority"])
@pytest.mark.parametrize("levels", [[0] * 5, [0.1] * 5, [-3, 1, 2, 0, 7]])
def test_constant_values_arrive_exactly(function, levels):
    result = paper().compute(np.outer(levels, np.ones(300)), function, sense=True)
    np.testing.assert_allclose(
        result.value, FUNCTIONS[function](np.outer(levels, np.ones(300)), np.ones(5)), atol=1e-14
    )


def test_sparse_values_keep_every_frame_within_the_budget():
    values = np.zeros((5, 64_000))
    values[2, 123] = 1.0
    air = paper({"design.bound": "none", "design.method": "epa"})
    result = air.compute(values, "sum", sense=True)
    assert result.value.argmax() == 123
    full_power_db = linksim.design("paper", changes={"design.method": "epa"}, trials=1)["echo_snr_db"].max()
    assert air.report()["echo_snr_db"].max() == pytest.approx(full_power_db - 10, abs=0.01)  # one frame in ten


def test_a_tie_is_reported_as_one(rng):
    values = rng.normal(size=(4, 3000))
    result = paper({"devices.count": 4, "uplink.noise_dbm": -45}).compute(values, "majority")
    assert np.mean(result.exact == 0) > 0.3
    assert np.mean(result.value == result.exact) > 0.99
    assert set(paper().compute(rng.normal(size=(5, 3000)), "majority").value) == {-1, 1}


def test_a_device_that_sits_out_is_silent_and_its_values_are_not_read(rng):
    values = rng.normal(size=(5, 6400))
    absent = paper().compute([*values[:2], None, *values[3:]])
    values[2] = np.nan
    np.testing.assert_array_equal(paper().compute(values, weights=[1, 1, 0, 1, 1]).value, absent.value)
    np.testing.assert_allclose(absent.exact, np.nanmean(values, 0))
    assert absent.mse < 0.03


def test_unbiased_gives_every_device_its_full_share(rng):
    values, changes = rng.normal(size=(5, 400_000)), {"uplink.gains_db": [0, 0, 0, -5, -15], "design.bound": "none"}
    weights = np.array([1, 2, 1, 1, 1])

    def shares(**options):
        return np.linalg.lstsq(values.T, paper(changes).compute(values, "sum", weights, **options).value)[0] / weights

    assert shares()[4] < 0.7 < shares()[0] < 1
    np.testing.assert_allclose(shares(unbiased=True), 1, atol=0.01)


def test_a_seed_repeats_a_history_and_a_position_resumes_it(rng):
    values, air, other = rng.normal(size=(5, 7000)), paper(seed=7), paper(seed=7)
    first, second = air.compute(values), air.compute(values)
    assert abs(np.corrcoef(first.value - first.exact, second.value - second.exact)[0, 1]) < 0.15
    np.testing.assert_array_equal(other.compute(values, sense=True).value, first.value)
    resumed = paper(seed=7)
    resumed.position = other.position
    for later in (resumed, pickle.loads(pickle.dumps(other))):
        np.testing.assert_array_equal(later.compute(values).value, second.value)
    assert not np.array_equal(paper(seed=8).compute(values).value, first.value)


def test_the_callers_values_are_left_alone_and_few_copies_are_made(rng):
    values, air = rng.normal(size=(5, 400_000)), paper({"design.method": "epa"})
    values.flags.writeable = False
    air.compute(values[:, :100])
    tracemalloc.start()
    air.compute(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * values.nbytes


def test_a_result_that_is_mostly_side_information_says_so():
    with pytest.warns(linksim.LinksimWarning, match="says little about the link"):
        assert paper().compute([1, 2, 3, 4, 10]).value == pytest.approx(4)


def test_noise_that_leaves_the_domain_of_a_users_function_is_reported(rng):
    with pytest.warns(linksim.LinksimWarning, match="result is NaN"):
        paper().compute(rng.normal(size=(5, 5000)), (np.square, np.sqrt))


GOOD = np.arange(1.0, 501).reshape(5, 100)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.where(GOOD == 203, np.nan, GOOD), {}, r"device 2 has NaN at \[2\]"),
        ({"w": GOOD * np.inf}, {"function": "norm"}, r"values\['w'\] of device 0 has infinity"),
        ([*GOOD[:4], GOOD[4, :99]], {}, r"ragged: values\[4\] has the shape \(99,\)"),
        ([[[1, 2], [3]]] * 5, {}, "ragged"),
        ([{"a": GOOD}] * 4 + [{"b": GOOD}], {}, "ragged: device 0 has an array at"),
        (GOOD.T, {}, r"shape \(100, 5\), and the scenario has 5 devices"),
        (list(GOOD[:4, :5]), {}, "4 entries"),
        (GOOD.astype(str), {}, "must hold numbers"),
        (np.ma.masked_greater(GOOD, 9), {}, "masked"),
        (GOOD[:, :0], {}, "empty"),
        ({}, {}, "empty"),
        (None, {}, "must hold numbers"),
        ([None] * 5, {}, "no device takes part"),
        (GOOD - 1, {"function": "geometric-mean"}, r"device 0 has 0 at \[0\].*above 0"),
        (GOOD * 1j, {"function": "majority"}, "is complex"),
        (GOOD, {"function": "geometric_mean"}, "Did you mean geometric-mean"),
        (GOOD, {"function": np.log}, "pair of functions"),
        (-GOOD, {"function": (np.log, np.exp)}, "outside the domain"),
        (-GOOD, {"function": (np.copy, np.log)}, "even without a channel"),
        (GOOD, {"function": (str, np.log)}, "returned str"),
        (GOOD, {"weights": [1, 2]}, "each of the 5 devices"),
        (GOOD, {"weights": [1, 2, -1, 1, 1]}, "device 2 has -1"),
        (GOOD, {"weights": [1, np.nan, 1, 1, 1]}, "device 1 has nan"),
        (GOOD, {"weights": [0] * 5}, "none takes part"),
        (GOOD, {"weights": [1e308] * 5}, "too large"),
        (GOOD, {"weights": "equal"}, "real numbers"),
    ],
)
def test_bad_input_names_its_cause_and_uses_no_frame(values, options, message):
    air = paper()
    with pytest.raises(linksim.InputError, match=message):
        air.compute(values, **options)
    assert air.position == 0


def test_options_and_positions_that_mean_nothing_are_refused():
    with pytest.raises(TypeError, match="takes no workers"):
        paper(workers=2)
    with pytest.raises(linksim.InputError, match="whole number"):
        paper().position = -1

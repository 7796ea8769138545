"""What people really send: weighted updates, buffers, tied and frozen layers, and calls from several threads."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import linksim

pytestmark = pytest.mark.filterwarnings("error")
SCHEMES = pytest.mark.parametrize("scheme", ["coherent", "energy"])


def paper(changes=None):
    return linksim.AirComp("paper", changes=changes)


def models(rng, **layers):
    return [{"weight": rng.normal(size=5000), **copy.deepcopy(layers)} for _ in range(5)]


@pytest.mark.parametrize("examples", [100, 10, 1])
def test_a_client_with_few_examples_does_not_set_the_scale(examples, rng):
    sizes = np.array([1000, 1000, 1000, 1000, examples])
    result = paper({"design.bound": "none"}).compute(
        rng.normal(size=(5, 64_000)) / np.sqrt(sizes)[:, None], weights=sizes
    )
    assert result.mse / np.mean(result.exact**2) == pytest.approx(0.06, rel=0.1)
    assert result.mse == pytest.approx(result.mse_predicted, rel=0.03)


@pytest.mark.filterwarnings("ignore:unbiased")
@pytest.mark.parametrize("seed", range(14))
def test_passing_weights_is_never_worse_than_applying_them(seed):
    rng = np.random.default_rng(seed)
    method = ["optimal", "epa", "inversion", "truncated-inversion", "opas", "two-phase", "optimal"][seed % 7]
    changes = {"design.method": method, "uplink.gains_db": rng.uniform(-10, 0, 5).tolist()}
    changes |= {"design.bound": "receiver" if seed == 6 else "none", "uplink.antennas": 1 + (seed in (7, 8))}
    weights = 10 ** rng.uniform(-2, 0, 5)
    layers = [10 ** rng.uniform(-1, 1, (5, 1)) * rng.normal(size=(5, size)) for size in (20_000, 5000)]
    given = paper(changes).compute(layers, "sum", weights)
    before = paper(changes).compute([layer * weights[:, None] for layer in layers], "sum")
    np.testing.assert_allclose(given.exact[0], before.exact[0], atol=1e-12)
    assert given.mse_predicted < 1.001 * before.mse_predicted and given.mse < 1.03 * before.mse


def test_a_device_of_little_weight_keeps_the_power_that_its_radar_needs(rng):
    air, sizes = paper(), np.array([1000, 1000, 1000, 1000, 10])
    air.compute(rng.normal(size=(5, 32_000)) / np.sqrt(sizes)[:, None], weights=sizes, sense=True)
    assert air.report()["feasible"].all()


@SCHEMES
@pytest.mark.parametrize("weights", [None, [0.1, 0.7, 0.3, 0, 1 / 3]])
def test_whole_numbers_that_all_share_come_back_as_they_were(weights, scheme, rng):
    shared = {
        "ids": np.arange(77),
        "mask": np.tri(16, dtype=bool),
        "big": np.array(2**62 + 1),
        "bytes": np.uint8([255, 0]),
    }
    given = models(rng, **shared)
    if weights:
        given[3]["ids"] += 1  # it sits out
    result = paper().compute(given, weights=weights, scheme=scheme)
    for name, array in shared.items():
        for found in (result.value[name], result.exact[name]):
            np.testing.assert_array_equal(found, array, strict=True)
            assert not np.shares_memory(found, given[0][name])
    alone = paper().compute([model["weight"] for model in given], weights=weights, scheme=scheme)
    np.testing.assert_array_equal(result.value["weight"], alone.value)


def test_their_sum_is_still_their_sum(rng):
    assert paper().compute(models(rng, ids=np.arange(3)), "sum").value["ids"].tolist() == [0, 5, 10]


def test_whole_numbers_that_differ_are_named_unless_they_are_votes_or_a_bare_array(rng):
    given = models(rng, steps=np.array(7))
    given[2]["steps"] += 1
    with pytest.warns(linksim.LinksimWarning, match=r"values\['steps'\].*will truncate it"):
        assert paper().compute(given).value["steps"] == pytest.approx(7.2)
    votes = rng.integers(-1, 2, (5, 999))
    assert paper().compute({"votes": votes}, "majority").frames == paper().compute(votes).frames == 1


@SCHEMES
def test_a_variance_that_noise_makes_negative_is_named_and_can_go_digitally(scheme, rng):
    given = [{"weight": rng.normal(size=5000), "bn.running_var": rng.lognormal(0, 2, 512)} for _ in range(5)]
    with pytest.warns(linksim.LinksimWarning, match=r"below zero in the layer values\['bn.running_var'\]"):
        noisy = paper().compute(given, scheme=scheme)
    result = paper().compute(given, scheme=scheme, digital=["*running_var"])
    np.testing.assert_allclose(result.value["bn.running_var"], np.mean([one["bn.running_var"] for one in given], 0))
    side = result.side_information
    assert (side["digital"], side["numbers"]) == (["bn.running_var"], noisy.side_information["numbers"] + 5 * 512)
    assert side["air_time_s"] > 50 * noisy.side_information["air_time_s"] > 0
    assert result.mse == pytest.approx(result.mse_predicted, rel=0.15)


@pytest.mark.parametrize(
    ("digital", "named"),
    [("norm", ["norm.0", "norm.1"]), (["*.1"], ["norm.1"]), (("odd[0]", "norm.0"), ["norm.0", "odd[0]"]), ([], [])],
)
def test_digital_names_layers_and_branches(digital, named, rng):
    given = [model | {"norm": [*rng.normal(size=(2, 9))], "odd[0]": rng.normal(size=3)} for model in models(rng)]
    assert paper().compute(given, digital=digital).side_information["digital"] == named


@pytest.mark.parametrize(
    ("digital", "message"), [(["*wieght"], "Did you mean weight"), (True, "must list the names"), ([None], "must list")]
)
def test_a_digital_layer_that_is_not_there_is_refused(digital, message, rng):
    with pytest.raises(linksim.InputError, match=message):
        paper().compute(models(rng), digital=digital)


@SCHEMES
def test_with_every_layer_digital_no_frame_is_sent(scheme, rng):
    air = paper()
    with pytest.warns(linksim.LinksimWarning, match="says little about the link"):
        result = air.compute(models(rng), digital="*", sense=True, scheme=scheme)
    assert (result.frames, result.mse, result.air_time_s, air.position) == (0, 0, 0, 0)
    assert result.side_information["air_time_s"] > 0.01


@SCHEMES
def test_tied_layers_are_sent_once_and_stay_tied(scheme, rng):
    given = [{"in": one["weight"], "a": np.zeros(9), "b": np.zeros(9), "out": one["weight"]} for one in models(rng)]
    result = paper().compute(given, scheme=scheme)
    assert result.value["in"] is result.value["out"] and not np.shares_memory(result.value["a"], result.value["b"])
    assert result.frames == paper().compute(models(rng), scheme=scheme).frames
    copied = (
        paper().compute([{name: array.copy() for name, array in one.items()} for one in given], scheme=scheme).value
    )
    np.testing.assert_array_equal(copied["in"], copied["out"])
    assert not np.shares_memory(copied["in"], copied["out"])
    more = [one | {"rest": rng.normal(size=99)} for one in given]
    assert paper().compute(more, digital="out").side_information["digital"] == ["in", "out"]


def test_layers_that_only_some_devices_have_alike_are_not_tied(rng):
    given = [{"a": one["weight"], "b": one["weight"]} for one in models(rng)]
    given[4]["b"] = -given[4]["a"]
    np.testing.assert_allclose(paper().compute(given).exact["b"], np.mean([one["b"] for one in given], 0))


def test_a_layer_that_is_none_on_all_devices_stays_none(rng):
    stacked = rng.normal(size=(5, 30, 40))
    assert paper().compute(models(rng, frozen=None)).value["frozen"] is None
    assert paper().compute(models(rng, frozen=[None, None])).value["frozen"] == [None, None]
    assert paper().compute([(None, row) for row in stacked]).value[0] is None
    assert paper().compute({"frozen": None, "weight": stacked}).value["frozen"] is None
    assert paper().compute([stacked, None]).value[1] is None
    given = models(rng, frozen=None)
    given[1]["frozen"] = np.ones(3)
    with pytest.raises(linksim.InputError, match=r"values\[1\]\['frozen'\], and device 0 has none"):
        paper().compute(given)


@SCHEMES
def test_each_thread_gets_frames_of_its_own(scheme, rng):
    air, alone, values = paper(), paper(), rng.normal(size=(5, 10_000))

    def error(link):
        return link.compute(values, sense=True, scheme=scheme).mse

    with ThreadPoolExecutor(4) as pool:
        together = sorted(pool.map(error, [air] * 8))
    assert together == sorted(map(error, [alone] * 8))
    np.testing.assert_array_equal(air.report()["range_estimate_m"], alone.report()["range_estimate_m"])
    assert error(pickle.loads(pickle.dumps(air))) == error(copy.deepcopy(alone))

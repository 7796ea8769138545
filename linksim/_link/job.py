"""A self-contained piece of work: any process can simulate any of its trials."""

import json
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from linksim._base.blas import one_blas_thread
from linksim._base.errors import InputError, LinksimWarning
from linksim._base.streams import TrialStream
from linksim._base.units import to_db
from linksim._base.version import VERSION
from linksim._io.layout import select_variables
from linksim._link.extensions import SWITCHES, Extensions
from linksim._link.inputs import Inputs, read_inputs
from linksim._link.link import Link, Variables
from linksim._scenario.checks import check_scenario, plan_values
from linksim._scenario.drawing import draw_values, label_name, with_values
from linksim._scenario.keys import get_value
from linksim._scenario.scenario import Scenario

_BATCH_VALUES = 2**19  # in the largest array of a batch's channels and designs
_MOST_IN_BATCH = 192
_POOR_FIT_DB = -20
_HOPELESS_SNR_DB = -20


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    inputs: Inputs
    extensions: Extensions
    variables: frozenset[str]  # those to keep, of the ones that the scenario produces
    design_only: bool = False
    radar_noise_mw: float | None = None

    @classmethod
    def prepare(
        cls, scenario: Scenario, extensions: Extensions, save: str | Sequence[str] = (), **options: Any
    ) -> "Job":
        """Read the scenario's files, and warn of what is allowed but doubtful."""
        for role, key in SWITCHES.items():
            if get_value(scenario.model_dump(), key) == "custom" and role not in extensions.given():
                raise InputError(
                    f'{key} = "custom" needs your function: pass --{role} FILE.py:NAME, or {role}= in Python.'
                )
        variables = select_variables(save)
        if "range_doppler_map" in variables and any(key.startswith("ofdm.") for key in scenario.draws):
            raise InputError(
                "--save: maps share their axes, which a drawn ofdm key would change. Leave out one of them."
            )
        job = cls(*read_inputs(scenario), extensions, variables, **options)
        for doubt in job._doubts():
            warnings.warn(doubt, LinksimWarning, stacklevel=3)
        return job

    def saving(self, save: str | Sequence[str]) -> "Job":
        return replace(self, variables=select_variables(save))

    @cached_property
    def link(self) -> Link:
        """The link of the scenario's own values; with draws, that of the first trial."""
        if self.scenario.draws:
            return self._drawn_link(0)[0]
        return Link(self.scenario, self.inputs, self.extensions, self.radar_noise_mw)

    def link_of(self, trial: int) -> Link:
        return self._drawn_link(trial)[0] if self.scenario.draws else self.link

    def require_reachable(self) -> None:
        """Refuse limits that full power cannot reach. Drawn scenarios only mark such trials."""
        if not self.scenario.draws:
            self.link.planner.require_reachable()

    def simulate(self, trials: range) -> Variables:
        """The kept variables of these trials."""
        _keep_freed_memory()
        results: Variables = {}
        with one_blas_thread(with_scipy=self.runs_python_per_trial):
            for batch, variables in self._batches(trials):
                for name, values in variables.items():
                    if name not in results:
                        results[name] = np.empty((len(trials), *values.shape[1:]), values.dtype)
                    results[name][batch.start - trials.start : batch.stop - trials.start] = values
        return results

    @property
    def runs_python_per_trial(self) -> bool:
        return bool(self.scenario.draws or self.extensions.given() or self.link.receivers.one_by_one)

    @cached_property
    def variable_bytes(self) -> dict[str, int]:
        """The size of each kept variable in one trial, found by simulating it."""
        return {name: values.nbytes for name, values in self.simulate(range(1)).items()}

    @property
    def trial_bytes(self) -> int:
        return sum(self.variable_bytes.values())

    @cached_property
    def _extension_digests(self) -> str:
        """Taken once, before the functions run, in case they keep state."""
        return json.dumps(self.extensions.digests(), sort_keys=True)

    def provenance(self) -> dict[str, str]:
        """What fixes the results, as file attributes."""
        return {
            "linksim_version": VERSION,
            "scenario": self.scenario.to_toml(),
            "input_sha256": json.dumps(self.inputs.digests, sort_keys=True),
            "extensions": self._extension_digests,
        }

    def _batches(self, trials: range) -> Iterator[tuple[range, Variables]]:
        scenario = self.scenario
        size = 1 if scenario.draws else min(max(1, _BATCH_VALUES // plan_values(scenario)), _MOST_IN_BATCH)
        for start in range(trials.start, trials.stop, size):
            batch = range(start, min(start + size, trials.stop))
            link, labels = self._drawn_link(start) if scenario.draws else (self.link, {})
            variables = link.promises(link.plan(batch)) if self.design_only else link.simulate(batch, self.variables)
            yield batch, {name: values for name, values in variables.items() if name in self.variables} | labels

    def _drawn_link(self, trial: int) -> tuple[Link, Variables]:
        labels = {key: label_name(key) for key in self.scenario.draws}
        rngs = {
            key: TrialStream(self.scenario.seed, labels[key], range(trial, trial + 1)).generators()[0] for key in labels
        }
        values = draw_values(self.scenario, rngs)
        try:
            scenario = check_scenario(with_values(self.scenario, values))
        except InputError as error:
            raise InputError(f"draws: trial {trial} drew values that cannot be used. {error}") from None
        link = Link(scenario, self.inputs, self.extensions, self.radar_noise_mw)
        return link, {labels[key]: np.asarray(value)[None] for key, value in values.items()}

    def _doubts(self) -> Iterator[str]:
        link, channels = self.link, self.inputs.channels
        ofdm, uplink = link.ofdm, link.uplink
        if uplink.late_share:
            yield (
                f"The uplink channel is {uplink.longest_delay_s * 1e6:.3g} µs long, past the prefix of "
                f"{ofdm.cyclic_prefix / ofdm.sample_rate_hz * 1e6:.3g} µs (ofdm.cyclic_prefix), "
                f"with {uplink.late_share:.2%} of "
                "its power late. The inter-symbol interference is simulated, and the predicted MSE leaves it out."
            )
        if channels and channels.fit and channels.fit["residual_db"] > _POOR_FIT_DB:
            yield (
                f"uplink.file: paths inside the prefix fit the response only to {channels.fit['residual_db']:.1f} "
                "dB, and "
                "the fit is what is simulated. Check uplink.order, ofdm.null_subcarriers and ofdm.cyclic_prefix."
            )
        signal_mw = float(np.max(uplink.mean_gain * link.planner.power_mw)) / ofdm.used_count
        scaled = channels is not None or self.scenario.uplink.path_loss_exponent
        if scaled and uplink.noise_mw and (snr_db := float(to_db(signal_mw / uplink.noise_mw))) < _HOPELESS_SNR_DB:
            yield f"The best uplink has an SNR of {snr_db:.0f} dB. With physical gains, set uplink.noise_dbm to match."
        reach_m = self.scenario.radar.max_range_m or ofdm.prefix_range_m
        if not self.design_only and self.scenario.radar.estimator != "custom" and link.scene.range_m.max() > reach_m:
            yield (
                f"A target is {link.scene.range_m.max():.0f} m from a device, "
                f"and the receiver searches {reach_m:.0f} m. "
                "Set radar.max_range_m to search past the prefix."
            )


def _keep_freed_memory() -> None:
    """Once glibc has freed one large block, it reuses memory up to that size instead of asking the kernel each time."""
    np.empty(31 * 2**20, np.uint8)

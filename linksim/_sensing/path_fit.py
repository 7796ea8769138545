"""Joint least-squares fit of the paths of one transmission."""

import math
from dataclasses import dataclass, replace

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._sensing.echo_model import EchoModel, energy, to_body, to_grid
from linksim._sensing.range_doppler import RangeDopplerSearch
from linksim._sensing.static_response import StaticResponse

_MAX_STEPS = 20
_MAX_STEP_CELLS = 0.4
_RIDGE = 1e-12  # keeps coinciding paths solvable
_ARRIVAL_DOUBT = 0.25  # samples from a whole delay within which either arrival may be the true one
_LATE_STATIC_THRESHOLD = 10.0  # power over noise; a needless arrival costs time, and little else


@dataclass(frozen=True)
class PathSet:
    """Arrays ``[path]`` in the units of ``echo_model``, and the Doppler that the static response shares."""

    delay: FloatArray
    doppler: FloatArray
    arrival: IntArray
    common_doppler: float = 0.0

    def moved(self, step: FloatArray, max_delay: float) -> "PathSet":
        """After a step in all delays, then all Dopplers, and then the common Doppler if it has one."""
        count = len(self.delay)
        common = self.common_doppler + float(step[2 * count :].sum())
        if count == 0:
            return PathSet(self.delay, self.doppler, self.arrival, common)
        delay = np.minimum(np.maximum(self.delay + step[:count], -1.0), max_delay)
        earliest, latest = np.ceil(delay - _ARRIVAL_DOUBT), np.ceil(delay + _ARRIVAL_DOUBT)
        arrival = np.minimum(np.maximum(self.arrival, earliest), latest).astype(int)
        return PathSet(delay, self.doppler + step[count : 2 * count], arrival, common)


@dataclass(frozen=True)
class _Trial:
    """The best gains for one set of paths. Grids are scaled, rid of the static response, and flattened."""

    paths: PathSet
    gain: ComplexArray
    residual: ComplexArray
    misfit: float
    echoes: ComplexArray  # [path, element]
    solver: ComplexArray  # [path, element]: gives the least-squares gains of any grid
    slopes: ComplexArray  # [parameter, element]: the model's derivatives, in the order of a step


class PathFit:
    """Fits Σ gain·echo(delay, Doppler), plus an optional static response, to a received body.

    It minimises the squared error of the grid scaled by ``scale[subcarrier]``. Gains and the static response are
    linear and are solved for exactly; delays and Dopplers take damped Gauss-Newton steps (variable projection).
    With ``tracking`` the static response has a Doppler too, and ``residual`` is a grid with that Doppler taken out.
    ``floor`` is the least power per element that counts as noise.
    """

    def __init__(
        self, sent: ComplexArray, model: EchoModel, max_delay: float, floor: float, scale: FloatArray | None = None
    ) -> None:
        self.sent, self.model, self.floor = sent, model, floor
        self._max_delay, self._scale = max_delay + 1, scale
        self.static: StaticResponse | None = None
        self.tracking = False
        self.paths = PathSet(np.empty(0), np.empty(0), np.empty(0, int))
        self.gain: ComplexArray = np.empty(0, complex)
        self.residual: ComplexArray = np.zeros_like(sent)

    def add_static(self, smooth: bool = False, doppler: float | None = None) -> None:
        """Model a static response from now on. With ``doppler`` it rotates, and that is the first guess of how fast."""
        self.static = StaticResponse(self.sent, self.model, self._scale, smooth)
        if doppler is not None and len(self.sent) > 1:
            self.tracking = True
            self.paths = replace(self.paths, common_doppler=doppler)

    def add_path(self, delay: float, doppler: float) -> None:
        """Add a path whose Doppler was measured in ``residual``."""
        old = self.paths
        self.paths = PathSet(
            np.append(old.delay, delay),
            np.append(old.doppler, doppler + old.common_doppler),
            np.append(old.arrival, math.ceil(delay)),
            old.common_doppler,
        )

    def absorb_late_static(self, search: RangeDopplerSearch) -> bool:
        """Extend the static response over the arrivals past the prefix that show in ``residual``; true if any do."""
        extended = False
        while self.static is not None and search.past_prefix and self.static.has_room:
            arrival, ratio = search.strongest_late_static(self.residual, self.floor, self.static.late_arrivals)
            if not ratio > _LATE_STATIC_THRESHOLD:
                break
            self.static.add_late(arrival)
            self.static.remove(self.residual[None])
            extended = True
        return extended

    def residual_body(self) -> ComplexArray:
        """What is left of the body. Only for a fit without ``scale``."""
        body = to_body(self.residual)
        return body * self.model.rotation(self.paths.common_doppler) if self.tracking else body

    def refine(self, body: ComplexArray, tolerance: float = 0.05) -> None:
        """Fit all paths together, until what more steps would gain is below ``tolerance`` times the noise power."""
        self._descend(body, self._try(body, self.paths), tolerance)
        for path, delay in enumerate(self.paths.delay.tolist()):
            whole = round(delay)
            if whole >= self.model.ofdm.cyclic_prefix and abs(delay - whole) < _ARRIVAL_DOUBT:
                arrival = self.paths.arrival.copy()
                arrival[path] = whole + (arrival[path] == whole)
                other = self._try(body, replace(self.paths, arrival=arrival))
                if other.misfit < energy(self.residual):
                    self._descend(body, other, tolerance)

    def _descend(self, body: ComplexArray, trial: _Trial, tolerance: float) -> None:
        damping = _RIDGE
        for _ in range(_MAX_STEPS if len(trial.slopes) else 0):
            # The gains follow a step, so only the slopes' part outside the echoes' span counts.
            gain_slopes = trial.slopes @ trial.solver.T
            slopes = trial.slopes - gain_slopes @ trial.echoes if len(trial.gain) else trial.slopes
            real_slopes = slopes.view(float)
            curvature, gradient = real_slopes @ real_slopes.T, real_slopes @ trial.residual.view(float)
            step = np.linalg.solve(_loaded(curvature, damping), gradient)
            longest = float(np.abs(step).max())
            if longest > _MAX_STEP_CELLS:
                step *= _MAX_STEP_CELLS / longest
            paths = trial.paths.moved(step, self._max_delay)
            decrease = float(step @ gradient)
            negligible = tolerance * max(trial.misfit / body.size, self.floor)
            # A short step is as good as linear: its error is second order, or from the approximate delay slope.
            linear = longest < 0.05 and decrease * (10 * longest**2 + self._slope_error(paths)) < negligible
            if linear and np.array_equal(paths.arrival, trial.paths.arrival):
                residual = trial.residual - (step @ real_slopes).view(complex)
                self.paths, self.gain = paths, trial.gain - step @ gain_slopes
                self.residual = residual.reshape(body.shape)
                return
            if decrease < negligible:
                break
            candidate = self._try(body, paths)
            gained = trial.misfit - candidate.misfit
            if gained > 0:
                trial, damping = candidate, max(damping / 10, _RIDGE)
                if gained < negligible:
                    break
            else:
                damping = max(10 * damping, 0.1)
        self.paths, self.gain, self.residual = trial.paths, trial.gain, trial.residual.reshape(body.shape)

    def _slope_error(self, paths: PathSet) -> float:
        """A bound on the share of the delay slope's energy that is wrong, from power that changes subcarrier."""
        if len(paths.delay) == 0:
            return 0.0
        if paths.arrival.max() > self.model.ofdm.cyclic_prefix:
            return 0.2
        return (float(np.abs(paths.doppler - paths.common_doppler).max()) / len(self.sent)) ** 2

    def _try(self, body: ComplexArray, paths: PathSet) -> _Trial:
        model, count = self.model, len(paths.delay)
        # The rows are the received grid, the echoes, and their slopes in delay and in Doppler.
        rows = np.empty((1 + 3 * count + self.tracking, *body.shape), complex)
        echoes, by_delay, by_doppler = (rows[1 + k * count : 1 + (k + 1) * count] for k in range(3))
        rows[0] = to_grid(body * model.rotation(-paths.common_doppler) if self.tracking else body)
        for path in range(count):
            rotation = model.rotation(paths.doppler[path] - paths.common_doppler)
            echo = model.delayed(self.sent, paths.delay[path], paths.arrival[path]) * rotation
            echoes[path] = to_grid(echo)
            by_doppler[path] = to_grid(echo * model.doppler_slope) if len(body) > 1 else 0
        np.multiply(echoes, model.delay_slope, out=by_delay)
        known = rows[: 1 + 3 * count]
        if self._scale is not None:
            known *= self._scale
        whole = rows[: 1 + count].copy() if self.tracking else rows
        if self.static is not None:
            self.static.remove(known)

        flat = rows.reshape(len(rows), -1)
        flat_echoes, slopes = flat[1 : 1 + count], flat[1 + count :]
        residual, gain, solver = flat[0], np.empty(0, complex), flat_echoes
        if count:
            conjugates = flat_echoes.conj()
            solver = np.linalg.inv(_loaded(conjugates @ flat_echoes.T, _RIDGE)) @ conjugates
            gain = solver @ residual
            residual = residual - gain @ flat_echoes
            slopes[: 2 * count] *= np.concatenate([gain, gain])[:, None]
        if self.tracking and self.static is not None:
            static = np.append(1, -gain) @ whole.reshape(1 + count, -1) - residual
            rows[-1] = to_grid(to_body(static.reshape(body.shape)) * model.doppler_slope)
            self.static.remove(rows[-1:])
        return _Trial(paths, gain, residual, energy(residual), flat_echoes, solver, slopes)


def _loaded(gram: ComplexArray | FloatArray, load: float) -> ComplexArray:
    """The matrix with its diagonal raised by the factor 1 + ``load``, and by a trace so that zero rows solve to 0."""
    diagonal = gram.diagonal().real
    return gram + np.diag(load * diagonal + (1e-20 * diagonal.max() + 1e-100))

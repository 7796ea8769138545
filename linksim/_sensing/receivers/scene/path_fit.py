"""Joint least-squares fit of the paths of one transmission.

The damping is Marquardt's, with his factor of 10. The tolerances were chosen by trial, and
``tests/sensing/test_scene_receiver.py`` judges them against the joint bound.
"""

from collections.abc import Callable, Sequence

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._sensing.model.echo_model import power
from linksim._sensing.receivers.scene.echo_rows import SECOND_ORDER, SHORT_STEP_CELLS, EchoRows
from linksim._sensing.receivers.scene.frame_tiles import Tiles, column_energy, energy, to_matrix
from linksim._sensing.receivers.scene.known_grid import KnownGrid
from linksim._sensing.receivers.scene.mti import ClutterSubspace
from linksim._sensing.receivers.scene.normal_equations import RIDGE, Linearised, linearise, outside
from linksim._sensing.receivers.scene.path_set import ARRIVAL_TOLERANCE, PathSet
from linksim._sensing.receivers.scene.range_doppler import RangeDopplerSearch

_MAX_STEPS = 20
_MAX_STEP_CELLS = 0.4  # less than half a cell, the half-width of the narrowest lobe: that of the two band edges
# Power over noise, which noise passes at one delay in e¹⁰ = 22,000. A needless arrival costs time, and little else.
_LATE_STATIC_THRESHOLD = 10.0


class PathFit:
    """Fits Σ gain·echo(delay, Doppler), plus an optional static response, to a received body.

    It minimises the squared error of the grid scaled by ``scale[subcarrier]``. Gains and the static response are
    linear and are solved for exactly; delays and Dopplers take damped Gauss-Newton steps (variable projection).
    With ``fits_common_doppler`` the static response has a Doppler too, and ``residual`` is a grid with that Doppler
    taken out. ``noise_floor`` is the least power per element that counts as noise.
    """

    def __init__(self, sent: KnownGrid, max_delay: float, noise_floor: float, scale: FloatArray | None = None) -> None:
        self.sent, self.noise_floor, self._symbols = sent, noise_floor, sent.ofdm.symbols
        self._max_delay, self._scale, self._rows = max_delay + 1, scale, EchoRows(sent, scale)
        self.static: ClutterSubspace | None = None
        self.fits_common_doppler = False
        self.paths = PathSet()
        self.gain: ComplexArray = np.empty(0, complex)
        self.explained: FloatArray = np.empty(0)  # [path]: the energy that only this path accounts for
        self.residual: Tiles = np.empty(0)  # until the first ``refine``
        # The last body, the Doppler that was taken out of it, and its grid.
        self._received: tuple[Tiles, float, Tiles] = self.residual, 0.0, self.residual

    def add_static(self, static: ClutterSubspace, doppler: float | None = None) -> None:
        """Model a static response from now on. With ``doppler`` it rotates, and that is the first guess of how fast."""
        self.static = static
        if doppler is not None and self._symbols > 1:
            self.fits_common_doppler = True
            self.paths = self.paths._replace(common_doppler=doppler)

    def add_path(self, delay: float, doppler: float) -> None:
        """Add a path whose Doppler was measured in ``residual``."""
        self.paths = self.paths.extended(delay, doppler)

    def drop_if_needless(self, body: Tiles, path: int, threshold: float) -> bool:
        """Remove a path if the others, fitted again, leave less than ``threshold`` noise powers more; true if so."""
        kept, misfit = (self.paths, self.gain, self.explained, self.residual), energy(self.residual)
        self.paths = self.paths.without(path)
        self.refine(body)
        if energy(self.residual) - misfit < threshold * max(misfit / self.sent.size, self.noise_floor):
            return True
        self.paths, self.gain, self.explained, self.residual = kept
        return False

    def noise_gain(self, delay: float, doppler: float, harmless: Callable[[float], bool]) -> float:
        """The factor, at least 1, by which subtracting the fitted paths has raised the map's noise at one point.

        It exceeds 1 when ``scale`` does not whiten the noise: the fit's errors then have sidelobes above the level.
        Where an upper bound on it is ``harmless``, that is returned, since it costs far less.
        """
        count = len(self.paths.delay)
        if count == 0:
            return 1.0
        noise = column_energy(self.residual)
        # White noise gives the subcarriers' energies the relative variance 1/M, and twice that is allowed. A projection
        # can only lower such noise.
        loaded = noise[noise > 0]
        if len(loaded) == 0 or loaded.var() * self._symbols < 2 * loaded.mean() ** 2:
            return 1.0
        if harmless(bound := float(min(loaded.max() / loaded.min(), 1e100)) ** 2):
            return bound
        span = self._rows.span(self._received[2], self.paths.extended(delay, doppler), self.static)
        fitted = [row for row in range(len(span.gram)) if row % (count + 1)]
        before, after = (
            float(column_energy(span.grid(outside(span.gram, count + 1, rows))) @ noise) for rows in ([], fitted)
        )
        # Squared, because a path that is itself a false alarm has a larger error than the average one.
        return (after / before) ** 2 if after > before > 0 else 1.0

    def absorb_late_static(self, search: RangeDopplerSearch, crowded: bool = False) -> bool:
        """Extend the static response over the arrivals past the prefix that show in ``residual``; true if any do."""
        extended = False
        while self.static is not None and search.past_prefix and self.static.has_room():
            arrival, ratio = search.strongest_late_static(
                self.residual, self.noise_floor, self.static.late_arrivals, crowded
            )
            if not ratio > _LATE_STATIC_THRESHOLD:
                break
            self.static.add_late(arrival)
            self.static.remove(self.residual[None])
            extended = True
        return extended

    def residual_body(self) -> Tiles:
        """What is left of the body. Only for a fit without ``scale``."""
        return self.sent.transforms.to_body(self.residual, doppler=self.paths.common_doppler)

    def echo_body(self, path: int) -> ComplexArray:
        """``[symbol, sample]``: the body of one fitted path."""
        static = to_matrix(self.sent.delayed(self.paths.delay[path], self.paths.arrival[path]), self._symbols)
        return static * np.outer(*self.sent.model.rotation(self.paths.doppler[path])) * self.gain[path]

    def refine(self, body: Tiles, tolerance: float = 0.05) -> None:
        """Fit all paths together, until what more steps would gain is below ``tolerance`` times the noise power."""
        if len(self.paths.delay) == 0 and not self.fits_common_doppler:
            self.gain, self.explained = self.gain[:0], self.explained[:0]
            self.residual = self._grid_of(body, 0.0).copy()
            if self.static is not None:
                self.static.remove(self.residual[None])
            return
        self._descend(body, self.paths, self._try(body, self.paths), tolerance)
        for path, delay in enumerate(self.paths.delay):
            whole = round(delay)
            if whole >= self.sent.ofdm.cyclic_prefix and abs(delay - whole) < ARRIVAL_TOLERANCE:
                paths = self.paths.arriving(path, whole + (self.paths.arrival[path] == whole))
                other = self._try(body, paths)
                if other.misfit < energy(self.residual):
                    self._descend(body, paths, other, tolerance)

    def _descend(self, body: Tiles, paths: PathSet, current: Linearised, tolerance: float) -> None:
        damping, weights = RIDGE, current.weights
        for _ in range(_MAX_STEPS):
            step, decrease = current.step(damping)
            longest = max(map(abs, step.tolist()))
            if longest > _MAX_STEP_CELLS:
                step, decrease = step * (_MAX_STEP_CELLS / longest), decrease * (_MAX_STEP_CELLS / longest)
            moved = paths.moved(step.tolist(), self._max_delay)
            negligible = tolerance * max((current.misfit - decrease) / self.sent.size, self.noise_floor)
            gains = weights[1 : 1 + len(paths.delay)]
            strayed = self._rows.strayed(moved, gains, negligible)
            is_short = longest < SHORT_STEP_CELLS and self._turning_error(moved, longest) * decrease < negligible
            if is_short and not strayed:
                paths, weights = moved, weights - step @ current.weight_slopes  # the step is as good as linear
                break
            if decrease < negligible:
                if not (strayed := self._rows.strayed(paths, gains, negligible)):
                    break
                current = self._try(body, paths, strayed)
            elif (candidate := self._try(body, moved, strayed)).misfit < current.misfit:
                gained = current.misfit - candidate.misfit
                paths, current, damping = moved, candidate, max(damping / 10, RIDGE)
                if gained < negligible:
                    weights = current.weights
                    break
            else:
                current, damping = self._try(body, paths, self._rows.strayed(paths, gains, 0)), max(10 * damping, 0.1)
            weights = current.weights
        self.paths, self.gain, self.residual = paths, -weights[1 : 1 + len(paths.delay)], current.span.grid(weights)
        self.explained = power(self.gain) * current.distinct_energy

    def _turning_error(self, paths: PathSet, longest: float) -> float:
        """A bound on the share of a step's energy that is wrong, where the static response turns with it."""
        if not self.fits_common_doppler:
            return 0.0
        fastest = max((abs(doppler - paths.common_doppler) for doppler in paths.doppler), default=0.0)
        return SECOND_ORDER * longest**2 + (fastest**2 + 1) / self._symbols**2

    def _grid_of(self, body: Tiles, doppler: float) -> Tiles:
        """Scaled, and with ``doppler`` taken out."""
        if body is not self._received[0] or doppler != self._received[1]:
            self._received = body, doppler, self.sent.transforms.to_grid(body, -doppler, self._scale)
        return self._received[2]

    def _try(self, body: Tiles, paths: PathSet, rebuilt: Sequence[int] = ()) -> Linearised:
        self._rows.forget(rebuilt)
        span, count = self._rows.span(self._grid_of(body, paths.common_doppler), paths, self.static), len(paths.delay)
        if self.static is not None and self.fits_common_doppler:
            response, slope = outside(span.gram, 0, [*range(1, 1 + count)]) @ span.coordinates, np.zeros_like(body)
            self.static.add(response, slope, self.sent.model.symbol_slope)
            span = self._rows.with_turning(slope)
        return linearise(span, count)

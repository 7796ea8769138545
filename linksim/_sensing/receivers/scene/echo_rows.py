"""The grids that a fit is made of, and their inner products. Both are kept from one step to the next.

An echo that has hardly moved is not built again: its grid plus its slopes times the distance stands in for it. So a new
path costs one echo, and not one for each path that was found before it.
"""

from collections.abc import Sequence

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray, IntArray, aligned_empty
from linksim._base.jit import kernel
from linksim._sensing.receivers.scene import frame_tiles
from linksim._sensing.receivers.scene.frame_tiles import Tiles, combination, inner_products
from linksim._sensing.receivers.scene.known_grid import KnownGrid
from linksim._sensing.receivers.scene.mti import ClutterSubspace
from linksim._sensing.receivers.scene.path_set import PathSet
from linksim._simd import lanes

# A step of δ cells in delay and Doppler turns no phase by more than 2πδ. So its second-order term has at most (πδ)² of
# the first's energy. This is π², rounded up.
SECOND_ORDER = 10
SHORT_STEP_CELLS = 0.05
_MANY_SYMBOLS = 32  # from here on, inter-carrier interference is under a thousandth of the energy of a Doppler slope
_ROUNDING = 1e-14  # of a row's energy, and more than projecting can get wrong
_RECEIVED, _TURNING, _FIRST_ECHO = range(3)  # of the stored rows; each echo is followed by its two slopes
_NO_TILES, _NO_PRODUCTS = np.empty(0), np.empty((0, 0), complex)


class Span:
    """The combinations of the received grid, each path's echo of unit gain, their slopes in delay, those in Doppler,
    and any slope of the static response, with the static returns projected out. The next ``EchoRows.span`` ends it.

    ``gram`` holds their inner products, ``energies`` its diagonal before the projection, and ``coordinates`` what was
    projected out of each.
    """

    def __init__(
        self,
        rows: Tiles,
        static: ClutterSubspace | None,
        parts: tuple[ComplexArray, ComplexArray, FloatArray, ComplexArray],
    ) -> None:
        self._rows, self._static = rows, static
        self._mixtures, self.gram, self.energies, self.coordinates = parts

    def grid(self, weights: ComplexArray) -> Tiles:
        grid = combination(weights @ self._mixtures, self._rows)
        if self._static is not None:
            self._static.add(-weights @ self.coordinates, grid)
        return grid


class EchoRows:
    """For the echoes of ``sent`` in grids scaled by ``scale[subcarrier]``. They are stored in its precision."""

    def __init__(self, sent: KnownGrid, scale: FloatArray | None) -> None:
        self._sent, self._scale, self._symbols = sent, scale, sent.ofdm.symbols
        self._exact = 1 < self._symbols < _MANY_SYMBOLS
        self._places: dict[int, tuple[float, float, int]] = {}  # where each path's echo was built
        self._received: Tiles | None = None
        self._static: ClutterSubspace | None = None
        self._rows: Tiles = _NO_TILES
        self._gram: ComplexArray = _NO_PRODUCTS  # NaN where it has yet to be taken
        self._coordinates: ComplexArray = _NO_PRODUCTS
        self._last_offsets: FloatArray = _NO_TILES

    def span(self, received: Tiles, paths: PathSet, static: ClutterSubspace | None) -> Span:
        """Builds the echoes that are new, forgotten, or more than a short step from where they were."""
        self._make_room(len(paths.delay), static)
        if received is not self._received:
            self._rows[_RECEIVED] = self._received = received
            self._changed(_RECEIVED, 1)
        offsets = self._offsets(paths)
        for path, offset in enumerate(offsets):
            if offset is None:
                self._places[path], offsets[path], row = self._place(paths, path), (0.0, 0.0), _FIRST_ECHO + 3 * path
                self._sent.fill_echo(*self._places[path], self._scale, self._exact, self._rows[row : row + 3])
                self._changed(row, 3)
        self._last_offsets = np.array(offsets, float).reshape(-1, 2)
        return self._spanned(turning=False)

    def with_turning(self, slope: Tiles) -> Span:
        """The last span, with this ``slope`` of the static response."""
        self._rows[_TURNING] = slope
        self._changed(_TURNING, 1)
        return self._spanned(turning=True)

    def strayed(self, paths: PathSet, gains: ComplexArray, allowed: float) -> list[int]:
        """The paths for which the stored rows would be wrong by more than the energy ``allowed``."""
        found = []
        for path, (offset, gain) in enumerate(zip(self._offsets(paths), gains.tolist(), strict=True)):
            if offset is not None:
                row, squares = _FIRST_ECHO + 3 * path, (offset[0] ** 2, offset[1] ** 2)
                linear = squares[0] * self._gram.item(row + 1, row + 1) + squares[1] * self._gram.item(row + 2, row + 2)
                left_out = (self._places[path][1] ** 2 + (not self._exact)) / self._symbols**2  # by the slopes
                if abs(gain) ** 2 * linear.real * (SECOND_ORDER * max(squares) + left_out) <= allowed:
                    continue
            found.append(path)
        return found

    def forget(self, paths: Sequence[int]) -> None:
        for path in paths:
            self._places.pop(path, None)

    def _place(self, paths: PathSet, path: int) -> tuple[float, float, int]:
        """All arrivals inside the prefix are alike."""
        arrival = max(paths.arrival[path], self._sent.ofdm.cyclic_prefix)
        return paths.delay[path], paths.doppler[path] - paths.common_doppler, arrival

    def _offsets(self, paths: PathSet) -> list[tuple[float, float] | None]:
        """How far each path is from its stored echo in delay and Doppler, or None if that cannot stand in for it."""
        offsets: list[tuple[float, float] | None] = []
        for path in range(len(paths.delay)):
            (delay, doppler, arrival), stored = self._place(paths, path), self._places.get(path, (0.0, 0.0, -1))
            delay, doppler = delay - stored[0], doppler - stored[1]
            is_near = arrival == stored[2] and max(abs(delay), abs(doppler)) < SHORT_STEP_CELLS
            offsets.append((delay, doppler) if is_near else None)
        return offsets

    def _make_room(self, count: int, static: ClutterSubspace | None) -> None:
        """For so many echoes, and for their coordinates in a static subspace that may have grown."""
        if len(self._rows) < _FIRST_ECHO + 3 * count:
            size, rows, gram = _FIRST_ECHO + 3 * max(2 * count - 2, 4), self._rows, self._gram
            self._rows = aligned_empty((size, *self._sent.tiles.shape), self._sent.precision)
            self._gram = np.full((size, size), np.nan, complex)
            if len(rows):
                self._rows[: len(rows)], self._gram[: len(rows), : len(rows)] = rows, gram
        shape = len(self._rows), 0 if static is None else static.dimensions
        if static is not self._static or shape != self._coordinates.shape:
            self._static, self._coordinates = static, np.zeros(shape, complex)
            for row, length in [(_RECEIVED, 1)] * (self._received is not None) + [
                (_FIRST_ECHO + 3 * path, 3) for path in self._places
            ]:
                self._project(row, length)

    def _changed(self, row: int, length: int) -> None:
        self._gram[row : row + length] = self._gram[:, row : row + length] = np.nan
        self._project(row, length)

    def _project(self, row: int, length: int) -> None:
        if self._static is not None:
            self._coordinates[row : row + length] = self._static.coordinates(self._rows[row : row + length])

    def _spanned(self, turning: bool) -> Span:
        parts = _span_parts(self._rows, self._gram, self._coordinates, self._last_offsets, turning)
        return Span(self._rows, self._static, parts)


@kernel(frame_tiles, lanes)
def _span_parts(
    rows: Tiles, stored_gram: ComplexArray, stored_coordinates: ComplexArray, offsets: FloatArray, turning: bool
) -> tuple[ComplexArray, ComplexArray, FloatArray, ComplexArray]:
    """Each member of a ``Span`` as a mixture of the stored rows, and then its arrays."""
    count = len(offsets)
    size, dimensions = 1 + 3 * count + turning, stored_coordinates.shape[1]
    stored = np.full(size, _TURNING)
    stored[0] = _RECEIVED
    for member in range(3 * count):
        stored[1 + member] = _FIRST_ECHO + 3 * (member % count) + member // count
    _complete(stored_gram, rows, stored)

    mixtures, gram = np.zeros((size, len(rows)), np.complex128), np.empty((size, size), np.complex128)
    coordinates, energies = np.empty((size, dimensions), np.complex128), np.empty(size)
    for i in range(size):
        mixtures[i, stored[i]] = 1
        for j in range(size):
            gram[i, j] = stored_gram[stored[i], stored[j]]
        for k in range(dimensions):
            coordinates[i, k] = stored_coordinates[stored[i], k]
    for slope in range(2 * count):
        echo, member, offset = 1 + slope % count, 1 + count + slope, offsets[slope % count, slope // count]
        mixtures[echo, stored[member]] = offset
        for j in range(size):
            gram[echo, j] += offset * gram[member, j]
        for i in range(size):
            gram[i, echo] += offset * gram[i, member]
        for k in range(dimensions):
            coordinates[echo, k] += offset * coordinates[member, k]
    for i in range(size):
        energies[i] = gram[i, i].real
        for j in range(size if dimensions else 0):
            shared = 0j
            for k in range(dimensions):
                shared += coordinates[i, k].conjugate() * coordinates[j, k]
            gram[i, j] -= shared - (i == j) * _ROUNDING * energies[i]
    return mixtures, gram, energies, coordinates


@kernel(frame_tiles, lanes, inner=True)
def _complete(gram: ComplexArray, rows: Tiles, wanted: IntArray) -> None:
    """Take the inner products among the ``wanted`` rows that are missing."""
    pairs, count = np.empty((len(wanted) ** 2, 2), np.int64), 0
    for first in wanted:
        for second in wanted:
            if second <= first and np.isnan(gram[first, second].real):
                pairs[count, 0], pairs[count, 1], count = first, second, count + 1
    products = inner_products(rows, rows, pairs[:count])
    for pair in range(count):
        first, second = pairs[pair, 0], pairs[pair, 1]
        gram[second, first], gram[first, second] = products[pair].conjugate(), products[pair]

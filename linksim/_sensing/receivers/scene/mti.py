"""Moving target indication (MTI): projecting out whatever an unknown static channel makes of a known transmission."""

from functools import lru_cache

import numpy as np
from scipy import linalg

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._sensing.model.echo_model import EchoModel
from linksim._sensing.receivers.scene.frame_tiles import (
    Tiles,
    add_scaled,
    column_products,
    combination,
    inner_products,
    to_matrix,
    to_tiles,
)
from linksim._sensing.receivers.scene.known_grid import KnownGrid

# Paths at these Chebyshev points span every delay within one sample, to about -90 dB.
CELL_DELAYS = (np.cos(np.linspace(0, np.pi, 7)) - 1) / 2
_MAX_LATE_VALUES = 2**24  # 256 MiB


class ClutterSubspace:
    """The subspace of static returns of ``sent``, in grids scaled by ``scale[subcarrier]``.

    Inside the prefix such a return is X_mn·H_n. H is free on every subcarrier, or with ``smooth`` is confined to what
    delays inside the prefix can give, which takes less of the noise and of other signals with it. Returns past the
    prefix also carry the previous symbol, and are added one sample of delay at a time.
    """

    def __init__(self, sent: KnownGrid, scale: FloatArray | None, smooth: bool) -> None:
        self._sent, self._scale, self._ones = sent, scale, np.ones(sent.ofdm.symbols, complex)
        magnitude = np.sqrt(sent.tone_energy)
        loaded = magnitude > 0
        self._inverse = 1 / np.where(loaded, magnitude, 1.0)
        self._responses: tuple[ComplexArray, ComplexArray] | None = None  # from correlations, and back
        if smooth:
            shapes = ((magnitude if scale is None else magnitude * scale)[:, None] * _prefix_responses(sent.model))[
                loaded
            ]
            basis = np.zeros((len(magnitude), min(shapes.shape)), complex)
            basis[loaded] = linalg.qr(shapes, mode="economic", check_finite=False)[0] * self._inverse[loaded, None]
            self._responses = basis.conj(), basis.T
        self._late = np.empty((0, *sent.tiles.shape))
        self.late_arrivals: tuple[int, ...] = ()

    @property
    def dimensions(self) -> int:
        return len(self._inverse if self._responses is None else self._responses[1]) + len(self._late)

    def coordinates(self, rows: Tiles) -> ComplexArray:
        """``[row, dimension]``: those of each grid's projection, in an orthonormal basis of the subspace."""
        products = column_products(rows, self._sent.tiles)
        inside = products * self._inverse if self._responses is None else products @ self._responses[0]
        if not len(self._late):
            return inside
        pairs = np.ascontiguousarray(np.argwhere(np.ones((len(self._late), len(rows)))))
        return np.hstack([inside, inner_products(self._late, rows, pairs).reshape(-1, len(rows)).T])

    def add(self, coordinates: ComplexArray, onto: Tiles, by_symbol: ComplexArray | None = None) -> None:
        """Add the grid that has these coordinates, times any ``by_symbol``."""
        by_symbol = self._ones if by_symbol is None else by_symbol
        inside = coordinates[: len(coordinates) - len(self._late)]
        response = inside * self._inverse if self._responses is None else inside @ self._responses[1]
        add_scaled(self._sent.tiles, by_symbol, response, onto)
        if len(self._late):
            add_scaled(combination(coordinates[len(inside) :], self._late), by_symbol, np.ones_like(response), onto)

    def remove(self, rows: Tiles) -> None:
        """Project the subspace out of each grid, in place."""
        for coordinates, row in zip(self.coordinates(rows), rows, strict=True):
            self.add(-coordinates, row)

    def has_room(self, paths: int = len(CELL_DELAYS)) -> bool:
        """Whether more late paths fit in memory, and leave most of the frame to the targets."""
        rows = len(self._late) + paths
        return rows <= self._sent.size // 4 and rows * self._sent.size <= _MAX_LATE_VALUES

    def add_late(self, arrival: int) -> None:
        """Take in the delays from ``arrival - 1`` to ``arrival`` samples."""
        self._extend([self._sent.delayed(arrival + offset, arrival) for offset in CELL_DELAYS])
        self.late_arrivals += (arrival,)

    def add_taps(self, delays: range) -> None:
        """Take in these whole delays, and none between them."""
        self._extend([self._sent.delayed(delay, delay) for delay in delays])

    def _extend(self, bodies: list[Tiles]) -> None:
        rows = np.array([self._sent.transforms.to_grid(body, scale=self._scale) for body in bodies])
        smallest = 1e-7 * np.linalg.norm(rows[0])
        self.remove(rows)
        grids = to_matrix(rows, self._sent.ofdm.symbols)
        vectors, sizes, _ = np.linalg.svd(grids.reshape(len(grids), -1).T, full_matrices=False)
        directions = np.ascontiguousarray(vectors.T[sizes > smallest]).reshape(-1, *grids.shape[1:])
        if len(directions):
            rows = np.array([to_tiles(grid, np.arange(grid.shape[1])) for grid in directions])
            self.remove(rows)  # normalising has magnified the rounding error that lies in the subspace
            self._late = np.concatenate([self._late, rows])


@lru_cache(maxsize=8)
def _prefix_responses(model: EchoModel) -> ComplexArray:
    """``[subcarrier, shape]``: a basis that holds the response of any delay inside the prefix, to about -120 dB."""
    prefix = model.ofdm.cyclic_prefix
    delays = prefix * (1 - np.cos(np.linspace(0, np.pi, 2 * prefix + 16))) / 2
    shapes, sizes, _ = np.linalg.svd(np.exp(np.outer(model.delay_slope, delays)), full_matrices=False)
    return shapes[:, sizes > 1e-6 * sizes[0]]

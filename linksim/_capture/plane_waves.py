"""Whether an echo's gains at the antennas are those of a plane wave and, if they are not, which faults would fit."""

import itertools
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize, special

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._capture.echo_fit import Fit, best_gains, gain_basis
from linksim._channel.antennas import beam_steering

_FALSE_FINDINGS = 1e-6  # the chance that noise makes a plane wave fail
_REJECTED = 1e-3  # and that it rules out the true fault
_POINTS = 8  # in each beam, from which the search for a direction starts
_FINE_POINTS = 64  # and over which a second direction is sought
_RULED_OUT = special.chdtri(1, _REJECTED)  # by how much worse a direction must fit
_ALL_PAIRS = 8  # antennas, up to which any two may have been swapped; in a longer line, only neighbours are tried

Kind = Literal["dead", "swapped", "weak", "levels", "phases", "second echo", "gains"]


class Fault(NamedTuple):
    """A way to explain an echo's gains."""

    kind: Kind
    antennas: tuple[int, ...] = ()
    beams: tuple[float, ...] = ()  # the directions of the waves, where it leaves them known
    level: float = 1.0  # a weak chain's amplitude over the others'


class Wavefront(NamedTuple):
    """An echo's gains, with the other echoes' gains unknown too."""

    gain: ComplexArray  # [antenna]
    information: ComplexArray  # the inverse of their covariance; a dead antenna's row is 0

    @classmethod
    def of(cls, fit: Fit, echo: int) -> "Wavefront":
        antennas, beam = fit.gain.shape[1], np.where(np.arange(len(fit.beam)) == echo, np.nan, fit.beam)
        own, basis = slice(echo * antennas, (echo + 1) * antennas), gain_basis(beam, antennas)
        others = basis[:, ~basis[own].any(0)]
        shared = fit.gram[own] @ others
        information = (
            fit.gram[own, own] - shared @ np.linalg.lstsq(others.conj().T @ fit.gram @ others, shared.conj().T)[0]
        )
        noise = fit.tested_noise * fit.whitening.correction
        return cls(best_gains(fit.gram, fit.correlation, basis)[own], information / noise)

    @property
    def live(self) -> np.ndarray:
        return self.information.diagonal().real > 0

    def misfit(self, *shapes: ComplexArray) -> FloatArray:
        """The chi-square value of the best combination of these ``shapes[..., antenna]``."""
        columns = np.stack(np.broadcast_arrays(*shapes), -1)
        through = columns.conj().mT @ self.information
        error = self.gain - (columns @ np.linalg.pinv(through @ columns) @ (through @ self.gain)[..., None])[..., 0]
        return 2 * np.vecdot(error, error @ self.information.T).real

    def best(self, shapes: Callable[[ComplexArray], list[ComplexArray]]) -> tuple[float, float]:
        """The direction at which these shapes of a plane wave fit best, and their misfit."""
        antennas = len(self.gain)

        def misfit(beam: FloatArray) -> FloatArray:
            return self.misfit(*shapes(beam_steering(np.asarray(beam), antennas)))

        beams = np.arange(_POINTS * antennas) / _POINTS - antennas / 2
        start = beams[misfit(beams).argmin()]
        near = optimize.minimize_scalar(
            lambda shift: misfit(start + shift), bounds=(-1 / _POINTS, 1 / _POINTS), options={"xatol": 1e-10}
        )
        return start + near.x, float(near.fun)

    def plane_wave(self, chains: ComplexArray | float = 1.0) -> tuple[float, bool]:
        """The direction of the plane wave that fits best, through chains of these gains, and whether it fits."""
        beam, misfit = self.best(lambda wave: [wave * chains])
        return beam, self._passes(misfit, 3, _FALSE_FINDINGS)

    @property
    def beam_variance(self) -> float:
        """The bound on the direction, if the chains' gains were known."""
        shapes = np.array([self.gain, 2j * np.pi * np.arange(len(self.gain)) / len(self.gain) * self.gain])
        (own, shared), (_, slope) = shapes.conj() @ self.information @ shapes.T
        return float(1 / max(2 * (slope.real - abs(shared) ** 2 / max(own.real, 1e-300)), 1e-30))

    def rival(self, beam: float, apart: float, aperture: float) -> float | None:
        """The best direction more than ``apart`` from the ``beam``, if the gains do not rule it out. A null on another
        transmitter can leave the fit sharp near its best direction, and level far from it."""
        antennas = len(self.gain)
        beams = np.linspace(-1, 1, _FINE_POINTS * antennas) * min(aperture, antennas / 2)
        beams = np.r_[beam, beams[np.abs((beams - beam + antennas / 2) % antennas - antennas / 2) > apart]]
        own, *others = self.misfit(beam_steering(beams, antennas))
        return float(beams[1 + np.argmin(others)]) if min(others, default=np.inf) < own + _RULED_OUT else None

    def faults(self) -> list[Fault]:
        """The simplest faults of the chains that fit, and a second echo if that does too. Other gains always fit."""
        if not self.live.all():
            beam, fits = self.plane_wave()
            return [Fault("dead", tuple(np.flatnonzero(~self.live)), (beam,) * fits)] + [Fault("gains")] * (not fits)
        found = []
        for unknowns, group in itertools.groupby(self._chain_faults(), lambda one: one[0]):
            best: dict[str, Fault] = {}
            for _, misfit, fault in group:
                if unknowns < 2 * len(self.gain) and self._passes(misfit, unknowns, _REJECTED):
                    best.setdefault(fault.kind, fault)
            if found := list(best.values()):
                break
        beams, misfit = self._two_waves()
        found += [Fault("second echo", beams=beams)] * self._passes(misfit, 6, _REJECTED)
        # Two waves fit any gains of three antennas.
        return (
            found
            if any(one.kind != "second echo" for one in found) or (found and len(self.gain) > 3)
            else [Fault("gains"), *found]
        )

    def _passes(self, misfit: float, unknowns: int, chance: float) -> bool:
        freedom = 2 * int(self.live.sum()) - unknowns
        return freedom <= 0 or bool(misfit <= special.chdtri(freedom, chance))

    def _chain_faults(self) -> Iterator[tuple[int, float, Fault]]:
        """Each with its number of real unknowns, which never falls, and its misfit."""
        antennas = len(self.gain)
        every, sizes = np.arange(antennas), np.abs(self.gain)
        odd = int(np.abs(np.log(sizes + 1e-300) - np.log(np.median(sizes) + 1e-300)).argmax())
        others = every != odd
        beam, misfit = self.best(lambda wave: [wave * others])
        yield 3, misfit, Fault("dead", (odd,), (beam,))
        pairs = (
            itertools.combinations(range(antennas), 2)
            if antennas <= _ALL_PAIRS
            else itertools.pairwise(range(antennas))
        )
        for first, second in sorted(pairs, key=lambda pair: pair[1] - pair[0]):
            order = np.where(every == first, second, np.where(every == second, first, every))
            beam, misfit = self.best(lambda wave: [wave[..., order]])  # noqa: B023
            yield 3, misfit, Fault("swapped", (first, second), (beam,))
        level = float(sizes[odd] / max(sizes[others].mean(), 1e-300))
        beam, misfit = self.best(lambda wave: [wave * np.where(others, 1, level)])
        yield 4, misfit, Fault("weak", (odd,), (beam,), level)
        yield max(antennas + 1, 5), float(self.misfit(np.exp(1j * np.angle(self.gain)))), Fault("phases")
        beam, misfit = self.best(lambda wave: [wave * sizes])
        yield max(antennas + 2, 6), misfit, Fault("levels", beams=(beam,))

    def _two_waves(self) -> tuple[tuple[float, ...], float]:
        antennas = len(self.gain)
        if antennas < 3:
            return (), 0.0
        # Each antenna's gain follows from the two before it, by a rule whose roots are the waves' phase steps (Prony).
        before = np.column_stack([self.gain[1:-1], self.gain[:-2]])
        rows, wanted = (
            np.vstack([before, np.column_stack([self.gain[1:-1], self.gain[2:]]).conj()]),
            np.r_[self.gain[2:], self.gain[:-2].conj()],
        )
        steps = np.roots([1, *-np.linalg.lstsq(rows, wanted)[0]])
        start = np.resize(np.angle(steps), 2) * antennas / (2 * np.pi) + [0, 1e-3]
        found = optimize.minimize(
            lambda beams: self.misfit(*beam_steering(beams, antennas)),
            start,
            method="Nelder-Mead",
            options={"xatol": 1e-9, "fatol": 1e-2},
        )
        return tuple(found.x.tolist()), float(found.fun)

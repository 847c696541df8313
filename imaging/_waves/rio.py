"""Radiation imaging operators (Raza, DuBroff and Drewniak 1997).

The wave that crosses an interface only travels away from it. Written for the field p before the interface,
with n along its normal and s along the interface, that is (eq. 7)

    L p = c2 gamma p_nt + p_tt - c2^2 / 2 (p_ss + (1 - gamma) curvature p_n) = 0,

so the time average of |L p| has a valley along the interface. For pressure, gamma is the ratio of the
densities; for SH waves it is the inverse ratio of the shear moduli.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import scipy

from .._compute.buffers import Floats, aligned
from .._model.nouns import ImagingWarning
from .._signal.filters import bandpass
from . import signals
from .focus import WaveFocus
from .model import Model, Shot
from .resolved import Plan, Stack
from .shapes import Points

BLIND = 0.75  # wavelengths under the probes, in which the extrapolated field is not the true one
CLEAR = 0.05  # a valley is picked if it is at least this share of the sharpest
FAINTEST = 0.4  # and at least this sharp; see `Operator.enhanced`


@dataclass(frozen=True)
class Operator:
    """The parameters of L, and whether the receivers stand on a free surface, which doubles an echo."""

    speed: float
    gamma: float
    normal: float
    curvature: float
    doubled: bool

    @classmethod
    def of(cls, model: Model, focus: WaveFocus) -> "Operator":
        near, far = (*model.medium.layers, *model.medium.layers)[:2]
        speed = focus.far_speed or far.speed
        ratio = focus.density_ratio or (far.density or 1.0) / (near.density or 1.0)
        gamma = ratio if model.wave == "acoustic" else (near.speed / speed) ** 2 / ratio
        if math.isclose(speed * gamma, near.speed, rel_tol=1e-3):
            raise ValueError(
                "rio looks for an interface with a known contrast in impedance, and there is none; "
                "give the speed beyond it, the density ratio, or a second layer"
            )
        if model.wave == "acoustic" and "top" in model.free:
            raise ValueError(
                "rio needs the pressure at the receivers, which is zero on a free top; let it absorb"
            )
        return cls(speed, gamma, focus.normal, focus.curvature, "top" in model.free)

    def factors(self, step: float, dt: float) -> tuple[float, ...]:
        """What makes `kernels.radiate` give L p dt^2, with L in x and z (eq. 8)."""
        nx, nz, courant = math.sin(self.normal), math.cos(self.normal), self.speed * dt / step
        along = -(courant**2) / 2
        bend = along * (1 - self.gamma) * self.curvature * step
        return nx, nz, courant * self.gamma / 2, bend, along * nz**2, -2 * along * nx * nz, along * nx**2

    def shot_terms(self, plan: Plan, shot: Shot) -> dict[str, Floats]:
        """The time averages of |L p| (eq. 9) and of the incident wave's |p_tt|, by the steps of fig. 3."""
        from .field import Wavefield  # these load the compiled kernels
        from .stencil_kernels import radiate

        traces = signals.as_from_line(plan, bandpass(shot.traces, shot.timebase, plan.band), shot.timebase)
        terms = {"rio": plan.empty(), "incident": plan.empty()}
        if not traces.any():
            return terms
        strength, scattered = _separate(plan, shot, traces)
        # Dipoles of twice its strength give a wave back its amplitude (Rayleigh's second integral).
        weights = _widths(shot.receivers)[:, None] * (1 if self.doubled else 2) / plan.grid.step
        drive = signals.reversed_steps(plan, (scattered * weights).astype(np.float32), shot.timebase)
        echo = Wavefield(plan.grid, shot.receivers, drive, dipole=True)
        source = Wavefield(plan.grid, np.array([shot.source]), signals.pulse(plan))
        factors = self.factors(plan.grid.step, plan.grid.time_step)
        total, incident, work = aligned((3, 3, *plan.empty().shape))
        for number, snapshot in enumerate(source.backwards(range(plan.steps + 1), plan.window)):
            later, now, earlier = ((number + back) % 3 for back in (-2, -1, 0))
            echo.snapshot(number, plan.window, total[earlier])
            total[earlier] += snapshot
            incident[earlier] = snapshot
            if number >= 2:
                radiate(total[later], total[now], total[earlier], factors, work[:2], work[2])
                terms["rio"] += np.abs(work[2])
                terms["incident"] += np.abs(incident[later] - 2 * incident[now] + incident[earlier])
        return {name: term * np.float32(abs(strength) / plan.steps) for name, term in terms.items()}

    def enhanced(self, plan: Plan, stack: Stack) -> Floats:
        """The Laplacian of the image function (eq. 10), in the window's cells.

        It is divided by what the incident wave alone gives head on, and by the squared wavenumber, so
        a valley is as bright far from the source as near it.
        """
        cells = plan.wavelength / (2 * math.pi * plan.grid.step)
        level = abs(1 - self.speed * self.gamma / plan.speed) * stack["incident"]
        laplacian = scipy.ndimage.laplace(stack["rio"], mode="nearest") * cells**2
        seen = (level > 1e-6 * level.max()) & (plan.depths > BLIND * plan.wavelength)
        return np.asarray(np.divide(laplacian, level, out=plan.empty(), where=seen))

    def interface(self, plan: Plan, stack: Stack) -> Points:
        """For each x of the image, the depth at which the enhanced image peaks; NaN without a clear peak."""
        z = plan.depths
        searched = (max(plan.z[0], BLIND * plan.wavelength) <= z) & (z <= plan.z[-1])
        if searched.sum() < 3:
            return np.full(plan.x.size, np.nan)
        z, enhanced = z[searched], (plan.to_x @ self.enhanced(plan, stack))[:, searched]
        best, columns = enhanced.argmax(axis=1), np.arange(plan.x.size)
        above, peak, below = (enhanced[columns, np.clip(best + k, 0, z.size - 1)] for k in (-1, 0, 1))
        clear = (peak >= max(CLEAR * peak.max(), FAINTEST)) & (best > 0) & (best < z.size - 1)
        shift = (above - below) / (2 * np.minimum(above - 2 * peak + below, -1e-12))
        return np.where(clear, z[best] + shift * plan.grid.step, np.nan)


def _widths(receivers: Points) -> Points:
    """The length of the surface that each receiver stands for."""
    places, which, counts = np.unique(receivers, return_inverse=True, return_counts=True)
    if places.size < 2:
        raise ValueError("rio needs receivers at two or more places in each shot")
    return np.asarray((np.gradient(places) / counts)[which])


def _separate(plan: Plan, shot: Shot, traces: Floats) -> tuple[float, Floats]:
    """The source's strength, and the scattered wave at the receivers for a source of strength 1.

    The incident wave is the pulse times the Green's function H0(kr) / 4i, fitted to the traces in amplitude.
    """
    timebase, focus = shot.timebase, plan.focus
    distance, since = np.abs(shot.receivers - shot.source), signals.since_direct(plan, shot)
    apart = distance >= plan.wavelength / 2  # closer in, the size of the source matters
    live = np.asarray(traces.any(axis=1, keepdims=True))
    direct = (np.abs(since) < signals.DIRECT / focus.frequency) & apart[:, None] & live
    if not direct.any():
        raise ValueError(
            "rio scales the incident wave by the direct wave, and the record holds none; "
            "start it earlier, with receivers more than half a wavelength from the source"
        )
    size = scipy.fft.next_fast_len(4 * math.ceil((since[:, -1].max() - since.min()) * timebase.rate))
    f = scipy.fft.rfftfreq(size, 1 / timebase.rate)
    f = f[(f > 0) & (f < 2 * plan.top)]
    green = scipy.special.hankel2(
        0, 2 * np.pi * f / plan.speed * np.maximum(distance, plan.grid.step / 2)[:, None]
    )
    turn = np.exp(2j * np.pi * f * (timebase.delay - focus.pulse_delay)) * timebase.rate
    spectra = np.pad(green / 4j * signals.pulse_spectrum(plan, f) * turn, ((0, 0), (1, 0)))
    incident = bandpass(scipy.fft.irfft(spectra, size)[:, : timebase.samples], timebase, plan.band)

    wanted, found = incident[direct].astype(np.float64), traces[direct].astype(np.float64)
    strength = float(np.sum(wanted * found) / np.sum(wanted**2))
    if strength**2 * np.sum(wanted**2) < 0.5 * np.sum(found**2):
        warnings.warn(
            "the direct wave is not like the assumed pulse, so rio's valley will be shallow; "
            "check the speed and the pulse delay, or give a reference",
            ImagingWarning,
            stacklevel=2,
        )
    scattered = np.asarray((traces / strength - incident) * live, np.float32)
    if focus.mute is True:
        scattered[~apart] *= signals.fade(plan, since[~apart] - signals.DIRECT / focus.frequency)
        return strength, scattered
    return strength, signals.muted(plan, shot, scattered)

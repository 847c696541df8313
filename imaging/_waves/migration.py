"""Shots in, images out."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from .._compute.threads import results
from .._model.nouns import Image, Timebase
from .focus import CONDITIONS, WaveFocus
from .model import Model, Shot
from .resolved import Plan, Stack
from .rio import Operator

HIGH_PASS = 0.43  # wavelengths: 10 mm in the polyamide of Coelho Lima et al.
MOST_THREADS = 4  # each may hold a few hundred megabytes


class ShotMigration:
    """Images shots one at a time. It keeps no results, pickles small, and serves several threads at once.

    A stack is the sum, name by name, of what `migrate` returned for some shots.

    Args:
        model, focus: As for `migrate_shots`.
        timebase: That of the longest record.
        span: The least and the greatest x of all sources and receivers, in m.

    Attributes:
        x, z: The image's axes, in m.
        names: The keys of `images`.
        grid_step, time_step: What the solver uses, in m and s.
    """

    def __init__(self, model: Model, focus: WaveFocus, timebase: Timebase, span: tuple[float, float]) -> None:
        self._job = model, focus, timebase, span
        self._operator = Operator.of(model, focus) if focus.method == "rio" else None
        self.names = ("rio", "rio-average") if self._operator else focus.conditions or CONDITIONS[:1]
        self.x, self.z = self._plan.x, self._plan.z
        self.grid_step, self.time_step = self._plan.grid.step, self._plan.grid.time_step

    @cached_property
    def _plan(self) -> Plan:
        return Plan(*self._job)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_plan"}

    def migrate(self, shot: Shot) -> dict[str, NDArray[np.float32]]:
        """What this shot adds to a stack. The arrays lie on the solver's grid, not on the image's axes.

        Args:
            shot: Its source and receivers must lie within the ``span``, or there is a ValueError.
        """
        plan, places = self._plan, np.append(shot.receivers, shot.source)
        slack = plan.grid.step
        if places.min() < plan.span[0] - slack or places.max() > plan.span[1] + slack:
            raise ValueError(
                f"the shot reaches from x = {places.min():g} to {places.max():g} m, "
                f"outside the span that was planned, {plan.span[0]:g} to {plan.span[1]:g} m"
            )
        if self._operator:
            return self._operator.shot_terms(plan, shot)
        from .rtm import shot_terms  # loads the compiled kernels

        return shot_terms(plan, shot, self.names)

    def images(self, stack: Stack) -> dict[str, Image]:
        """The images (x, z) of a stack, by name.

        Args:
            stack: The sum of some shots. An empty one gives blank images.

        Returns:
            For rtm, the envelope by each condition in the order asked. For rio, the enhanced image as
            ``"rio"``, and the image function over its maximum as ``"rio-average"``.
        """
        plan = self._plan
        pictures: list[NDArray[np.floating]]
        if not stack:
            pictures = [np.zeros((self.x.size, self.z.size)) for _ in self.names]
        elif self._operator:
            parts = self._operator.enhanced(plan, stack), stack["rio"]
            enhanced, average = (np.maximum(plan.on_pixels(part), 0) for part in parts)
            pictures = [enhanced, average / (average.max() or 1)]
        else:
            pictures = [self._envelope(stack[name]) for name in self.names]
        return {
            name: Image(np.ascontiguousarray(picture, np.float32), self.x, None, self.z)
            for name, picture in zip(self.names, pictures, strict=True)
        }

    def interface(self, stack: Stack) -> NDArray[np.float64]:
        """The depth of the interface that rio found, in m: shape (x,), with NaN where it found none.

        Args:
            stack: The sum of some shots.

        Raises:
            ValueError: The method is rtm.
        """
        if not self._operator:
            raise ValueError("only rio picks an interface; rtm does not")
        return self._operator.interface(self._plan, stack) if stack else np.full(self.x.size, np.nan)

    def _envelope(self, parts: NDArray[np.floating]) -> NDArray[np.floating]:
        plan = self._plan
        blur = HIGH_PASS * plan.wavelength if plan.focus.high_pass is None else plan.focus.high_pass
        if blur:
            parts = parts - scipy.ndimage.gaussian_filter(parts, blur / plan.grid.step, axes=(1, 2))
        return np.asarray(np.abs(plan.on_pixels(parts[0] + 1j * parts[1])))


def migrate_shots(shots: Iterable[Shot], *, model: Model, focus: WaveFocus) -> dict[str, Image]:
    """Image shots with the wave equation, and stack them. Uses several cores.

    "rtm" is reverse time migration (Coelho Lima, Grohmann and Niederleithinger). Its default condition sums
    S(x, z, t) R(x, z, t) over time and shots, where S is the source's wavefield and R the recorded one, run
    backwards. "rio" finds one interface by radiation imaging operators (Raza, DuBroff and Drewniak 1997).

    Args:
        shots: One or more.
        model: What is known of the part.
        focus: The method, the pulse and the region.

    Returns:
        Images of shape (x, z), as `ShotMigration.images` names them.
    """
    shots = list(shots)
    if not shots:
        raise ValueError("there are no shots to image")
    places = np.concatenate([np.append(shot.receivers, shot.source) for shot in shots])
    longest = max((shot.timebase for shot in shots), key=lambda timebase: timebase.end)
    migration = ShotMigration(model, focus, longest, (float(places.min()), float(places.max())))
    stack: dict[str, NDArray[np.float64]] = {}
    for terms in results(migration.migrate, shots, MOST_THREADS):
        stack = {name: stack.get(name, 0.0) + term.astype(np.float64) for name, term in terms.items()}
    return migration.images(stack)

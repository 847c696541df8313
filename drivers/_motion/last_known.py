"""Where axes can be if their controller has kept count. Every axes driver checks its readings here."""

from collections.abc import Collection, Mapping


class LastKnown:
    """For each axis, the place where it last rested, stretched to its target while a move is unconfirmed.

    It outlives stopping and resynchronising, so a restart that gave no other sign still shows.
    Positions are the controller's own, in any one unit.
    """

    def __init__(self) -> None:
        self._spans: dict[str, tuple[float, float]] = {}

    def rests_at(self, position: Mapping[str, float]) -> None:
        """Note a position that has been confirmed."""
        self._spans |= {axis: (value, value) for axis, value in position.items()}

    def heads_for(self, target: Mapping[str, float]) -> None:
        """Note a move, before it is sent."""
        for axis in target.keys() & self._spans.keys():
            low, high = self._spans[axis]
            self._spans[axis] = (min(low, target[axis]), max(high, target[axis]))

    def contradiction(
        self, position: Mapping[str, float], slack: Mapping[str, float], axes: Collection[str]
    ) -> str | None:
        """Why one of `axes` cannot have come within its `slack` of `position`, or None if all can."""
        for axis in sorted(self._spans.keys() & set(axes)):
            low, high = self._spans[axis]
            if not low - slack[axis] <= position[axis] <= high + slack[axis]:
                how = "changed its position at rest" if low == high else "is not on the way to its target"
                return f"axis {axis} {how}"
        return None

    def may_have_restarted(self, position: Mapping[str, float]) -> bool:
        """Whether `position` is all zeros, as after a restart, though the axes may have been elsewhere."""
        elsewhere = any(span != (0, 0) for span in self._spans.values())
        return elsewhere and not any(position.values())

"""The check of a number against its bounds."""

import math


def require(
    name: str,
    value: float,
    unit: str = "",
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    most: float = math.inf,
) -> None:
    """Raise a ValueError naming the value and what is allowed, unless it is finite and within the bounds."""
    if math.isfinite(value) and value > above and least <= value <= most:
        return
    bounds = {"above": above, "at least": least, "at most": most}
    allowed = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound))
    raise ValueError(f"{name} must be {f'{allowed} {unit}'.strip() if allowed else 'finite'}, not {value:g}")

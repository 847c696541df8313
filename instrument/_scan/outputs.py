"""What an image says of the maps that plug-ins have added to it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FeatureMap:
    """One map of a plug-in, on the same axes as the gates' maps.

    Attributes:
        name: The feature's or the imaging method's name, a dot, and the output's, like "tone.frequency".
        unit: An SI unit, or "" for a pure number.
        method: The plug-in that made it.
        channel: The channel that it was made from.
    """

    name: str
    unit: str
    method: str
    channel: str

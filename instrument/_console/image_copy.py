"""The console's copy of what an imaging service has drawn, and the one cursor that all views share."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.channels import imaged_channel
from .._scan.depths import depth_map, depth_scale, face_of, scale_through
from .._scan.recording import ScanInfo
from .._setup.processing import GateSection
from .._storage.description import info_from
from .._stream.access import Key
from .._stream.messages import Message
from .link import Failed, Link, Mailbox

_PATIENCE = 30.0  # seconds; the projection of a large volume takes a while
_ASKING_SHARE = 0.15  # of the time, at most, goes to fetching one view of an image that keeps changing
_ASK_AGAIN = 0.5  # seconds after a refusal


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
    """The axes and gates of an image. ``gates`` and ``time_gain`` are tables of a set-up file.

    ``axes`` has the maps' columns and rows, and then the depths z if the image ``is_focused``.
    """

    number: int
    axes: dict[str, NDArray[np.float64]]
    kinds: list[str]
    gates: list[dict[str, Any]]
    gate_depths: list[list[float] | None]
    features: list[dict[str, str]]
    time_gain: dict[str, Any] | None
    info: ScanInfo

    @property
    def is_focused(self) -> bool:
        return len(self.axes) == 3

    @property
    def has_area(self) -> bool:
        return all(self.axes[name].size > 1 for name in self.info.raster.plane)

    def channel_of(self, gate: int) -> int:
        """The number of the channel that a gate is on."""
        return self.info.channel_number(self.gates[gate].get("channel") if self.gates else None)


@dataclass
class _Fetch:
    fields: object = None
    version: object = None
    result: Any = None
    problem: str = ""
    waiting: bool = False
    again_at: float = 0.0


class Scene:
    """``maps`` has the shape (gate, kind, y, x), and ``version`` counts its changes.

    The picture outlasts a connection, so it stays while one service hands over to the next. While
    ``following``, the cursor goes where there is most to see. ``shot`` is the one looked at, counted from 0.
    ``visited`` is the indication that the cursor is on, if any.
    """

    def __init__(self, mailbox: Mailbox, key: Key | None) -> None:
        self._mailbox, self._key = mailbox, key
        self.link: Link | None = None
        self.version = self._tile = 0
        self.clear()

    def clear(self) -> None:
        self.connect(None)
        self.layout: Layout | None = None
        self.maps = np.empty((0, 0, 0, 0), np.float32)
        self.progress: dict[str, Any] = {}
        self.cursor = dict.fromkeys(("x", "y", "z", "theta", "time"), 0.0)
        self.following, self.shot = True, 0
        self.visited: imaging.Indication | None = None
        self._depths: tuple[object, NDArray[np.float32]] | None = None
        self._fetches: dict[str, _Fetch] = {}

    def connect(self, address: str | None) -> None:
        if self.link is not None:
            self.link.close()
        self.link = None
        self._early: list[Message] | None = None  # tiles that come while the whole maps are on their way
        self._synced = False
        if address is not None:
            self._fetches = {name: _Fetch(result=old.result) for name, old in self._fetches.items()}
            self.link = Link(self._mailbox, address, self._key, _PATIENCE)
            self.link.listen(["progress", "tile"], self._heard)

    @property
    def parameters(self) -> dict[str, Any]:
        """What imaging used and measured."""
        return dict(self.progress.get("parameters", {}))

    @property
    def is_stack(self) -> bool:
        """Whether the image is a stack of shots."""
        return self.layout is not None and "shots" in self.progress.get("parameters", ())

    @property
    def unit(self) -> str:
        """Of the focused image."""
        return "a.u." if self.layout is None or self.is_stack else self.layout.info.coding.unit

    @property
    def scale(self) -> imaging.DepthScale | None:
        """Between time, z and depth, at the cursor."""
        used = self.parameters
        if "layers" not in used or "unfocused" in used:
            return None
        if self.visited is not None:
            return scale_through(used, self.visited)
        return depth_scale(used, self.cursor["x"], self.cursor["y"])

    def scale_on(self, channel: int) -> imaging.DepthScale | None:
        """The ``scale``, if the channel of that number is the one that is focused."""
        layout = self.layout
        if layout is None or not layout.is_focused:
            return None
        focused = imaged_channel(layout.info.channels, layout.info.setup.imaging.channel)
        return self.scale if layout.info.channels[channel] is focused else None

    @property
    def volume_version(self) -> object:
        return self.progress.get("layout"), self.progress.get("strokes")

    @property
    def complete(self) -> bool:
        """Whether the service has nothing left to do, and the maps here are its last."""
        told = self.progress
        at_rest = told.get("state") == "saved" and not told["busy"]
        return self._synced and at_rest and self._early is None and self._tile >= told["tiles"]

    @property
    def fetching(self) -> bool:
        return any(each.waiting for each in self._fetches.values())

    def map(self, gate: int, kind: str) -> NDArray[np.float32] | None:
        if self.layout is None or not 0 <= gate < len(self.maps) or kind not in self.layout.kinds:
            return None
        return np.asarray(self.maps[gate, self.layout.kinds.index(kind)])

    def shown_map(self, gate: int, kind: str) -> NDArray[np.float32] | None:
        """As ``map``, but with depths below the face, where the stream has them from the probe."""
        values, layout, used = self.map(gate, kind), self.layout, self.parameters
        if kind != "depth" or values is None or layout is None or "layers" not in used:
            return values
        version = self.version, gate, face_of(used)
        if self._depths is None or self._depths[0] != version:
            gates = [GateSection.model_validate(table) for table in layout.gates]
            stacks = {each.name: stack for each, stack in zip(gates, self.maps, strict=True)}
            depths = depth_map(
                used, gates, gates[gate].name, lambda name, of: stacks[name][layout.kinds.index(of)]
            )
            self._depths = version, depths.astype(np.float32)
        return self._depths[1]

    def feature(self, number: int) -> NDArray[np.float32] | None:
        """The map of one of the layout's ``features``, once it has come."""
        maps = self.fetch("features", "features", self.version, _each_map) or []
        return maps[number] if number < len(maps) and maps[number].shape == self.maps.shape[2:] else None

    def index(self, axis: str) -> int:
        """Which pixel of ``axis`` the cursor is on."""
        assert self.layout is not None
        return int(np.abs(self.layout.axes[axis] - self.cursor[axis]).argmin())

    def point_at(self, **place: float | None) -> None:
        """The operator moves the cursor. It stays inside the image."""
        self.following = False
        self.lead(**place)

    def lead(self, **place: float | None) -> None:
        for axis, value in place.items():
            if value is not None and self.layout is not None:
                ends = self.layout.axes[axis][[0, -1]] if axis in self.layout.axes else (-np.inf, np.inf)
                self.cursor[axis] = float(np.clip(value, *ends))

    def fetch(
        self,
        name: str,
        topic: str,
        version: object,
        digest: Callable[[Message], object],
        /,
        *,
        eager: bool = False,
        **fields: Any,
    ) -> Any:
        """The last answer for the view ``name``, as ``digest`` made it off the window's thread.

        Call it on every frame: it asks again whenever ``fields`` or ``version`` have changed. While the
        image keeps changing, whatever the operator did not ask for waits its turn, unless ``eager``.
        """
        entry, link, began = self._fetches.setdefault(name, _Fetch()), self.link, time.perf_counter()
        due, moved = self.complete or began >= entry.again_at, fields != entry.fields
        stale = (moved and not self.following) or (due and (moved or version != entry.version))
        if link is not None and self._synced and stale and not entry.waiting:
            entry.fields, entry.version, entry.waiting = fields, version, True

            def done(result: object, problem: str = "") -> None:
                entry.result, entry.problem, entry.waiting = result, problem, False
                if not (eager or self.complete):
                    entry.again_at = began + (time.perf_counter() - began) / _ASKING_SHARE

            def refused(problem: str) -> None:
                if self.complete:
                    done(None, problem)
                else:  # a passing refusal, as when the service is just ending
                    entry.version, entry.waiting = None, False
                    entry.again_at = time.perf_counter() + _ASK_AGAIN

            link.submit(lambda: digest(link.request(topic, **fields)), done, refused)
        return entry.result

    def refusal(self, name: str) -> str:
        """Why the view ``name`` has nothing to show, if the service has said."""
        return self._fetches.get(name, _Fetch()).problem

    def send(
        self, topic: str, fields: dict[str, Any], done: Callable[[Message], object], failed: Failed
    ) -> None:
        """Change the service's "gates" or "shots"."""
        if (link := self.link) is None:
            failed(f"the {topic} cannot be changed while no imaging process is running")
        else:
            link.submit(lambda: link.request(topic, **fields), done, failed, slot=topic)

    def _heard(self, message: Message) -> None:
        if message.topic == "tile":
            self._paint(message)
        elif message.topic == "progress":
            self.progress = told = message.fields
            if self._is_new(told["layout"]) or (not told["busy"] and told["tiles"] > self._tile):
                self._sync()

    def _is_new(self, number: int) -> bool:
        return not self._synced or self.layout is None or number > self.layout.number

    def _paint(self, tile: Message) -> None:
        if self._early is not None:
            self._early.append(tile)
        elif self._is_new(tile["layout"]) or tile["tile"] > self._tile + 1:
            self._sync()
        elif tile["tile"] == self._tile + 1 and tile.array is not None:
            row, column, (rows, columns) = tile["row"], tile["column"], tile.array.shape[2:]
            self.maps[:, :, row : row + rows, column : column + columns] = tile.array
            self._tile, self.version = tile["tile"], self.version + 1

    def _sync(self) -> None:
        link, known = self.link, self.layout if self._synced else None
        if link is not None and self._early is None:
            self._early = []
            link.submit(lambda: _whole_image(link, known), self._adopt, self._give_up)

    def _give_up(self, problem: str) -> None:
        self._early, self._synced = None, False

    def _adopt(self, whole: tuple[Layout, NDArray[np.float32], int]) -> None:
        first = self.layout is None
        self.layout, self.maps, self._tile = whole
        self._synced, self.version = True, self.version + 1
        middle = {axis: float(values[values.size // 2]) for axis, values in self.layout.axes.items()}
        middle["time"] = float(self.layout.info.timebase.times.mean())
        self.lead(**(middle if first else self.cursor))
        early, self._early = self._early or [], None
        for tile in early:
            self._paint(tile)


def _each_map(reply: Message) -> list[NDArray[np.float32]]:
    return [] if reply.array is None else list(reply.array)


def _whole_image(link: Link, known: Layout | None) -> tuple[Layout, NDArray[np.float32], int]:
    """The maps with the layout that they belong to, and the number of the last tile in them."""
    maps = link.request("maps")
    while known is None or known.number != maps["layout"]:
        image = link.request("image")
        axes = {axis["name"]: axis["values"] for axis in image["axes"]}
        if image["z"]:
            axes["z"] = image["z"]
        known = Layout(
            number=image["layout"],
            axes={name: np.array(values, np.float64) for name, values in axes.items()},
            info=known.info if known else info_from(image["scan"], "the scan's set-up"),
            **{name: image[name] for name in ("kinds", "gates", "gate_depths", "features", "time_gain")},
        )
        if known.number != maps["layout"]:
            maps = link.request("maps")
    return known, np.require(maps.array, np.float32, "W"), maps["tile"]

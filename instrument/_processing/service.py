"""The imaging process: keeps an imager fed, and serves what it draws."""

import dataclasses
import queue
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from echotank.imaging import Indication

from .._errors import EchotankError, StreamError
from .._scan.axes import TANK_AXES
from .._scan.path import FROM_ABOVE
from .._setup import Setup, tables_of
from .._storage.description import describe
from .._storage.gates_file import GATE_KEYS, changed_setup, keep_gates, with_gates
from .._storage.image_file import MAP_KINDS
from .._stream.access import Key
from .._stream.feed import line_message
from .._stream.messages import Message
from .._stream.server import Server
from .imager import Imager
from .suitability import check_gates

_PROGRESS_INTERVAL = 0.05
_SEARCH_SHARE = 0.1  # of the time, at most, goes to finding indications in an unfinished image


class ImageService:
    """Publishes changed tiles and progress, and answers for sections, lines and indications.

    Gates that a viewer moves, and shots that it takes out, are kept in ``gates_file``, so a restarted
    process comes to the same image.
    ``found`` gives the indications of an image that is finished already.
    """

    def __init__(
        self,
        imager: Imager,
        gates_file: Path,
        listen: str,
        key: Key | None,
        *,
        found: Sequence[Indication] | None = None,
    ) -> None:
        self._imager, self._canvas, self._gates_file = imager, imager.canvas, gates_file
        self._new_gates: queue.SimpleQueue[Setup] = queue.SimpleQueue()
        self.state = "imaging"
        self._busy, self._tiles, self._told = False, 0, 0.0
        self._found = [dataclasses.asdict(each) for each in found or ()]
        self._found_at, self._next_search = -1 if found is None else self._canvas.strokes, 0.0
        self._searcher: threading.Thread | None = None
        self._parameters = imager.parameters()
        self._skip = imager.setup.imaging.skip_shots  # as last asked for
        try:
            if (kept := changed_setup(imager.setup, gates_file)) is not None:
                self._regate(kept)
        except EchotankError as error:
            imager.warn(f"the saved gates are not used: {error}")
        handlers: dict[str, Callable[[Message], Message | None]] = {
            "image": self._on_image,
            "progress": lambda request: self._progress(),
            "maps": self._on_maps,
            "features": self._on_features,
            "section": self._on_section,
            "extra": self._on_extra,
            "line": self._on_line,
            "indications": self._on_indications,
            "gates": self._on_gates,
            "shots": self._on_shots,
        }
        self._server = Server(handlers, listen, key)
        self.address = self._server.address
        self._canvas.on_tile = self._send_tile

    def work(self) -> bool:
        """Do one piece of work, and say whether there was any."""
        setup, was_busy = None, self._busy
        while not self._new_gates.empty():
            self._busy = True
            setup = self._new_gates.get()
        if setup is not None:
            self._imager.regate(setup)
        self._busy = self._imager.step()
        due = self._imager.info.frames > 1 or time.perf_counter() - self._told > _PROGRESS_INTERVAL
        if setup is not None or was_busy != self._busy or (self._busy and due):
            self.tell_progress()
        return self._busy

    def tell_progress(self) -> None:
        self._told, self._parameters = time.perf_counter(), self._imager.parameters()
        self._server.publish(self._progress())

    def close(self) -> None:
        self._server.close()
        if self._searcher is not None:
            self._searcher.join()

    def _progress(self) -> Message:
        imager, canvas = self._imager, self._canvas
        lines = {"stored": imager.source.lines_stored, "imaged": imager.imaged, "focused": imager.focused}
        counts = {"layout": canvas.layout, "strokes": canvas.strokes, "tiles": self._tiles}
        state = {"state": self.state, "busy": self._busy or not self._new_gates.empty()}
        found = {"warnings": list(imager.warnings), "parameters": self._parameters, "skip": self._skip}
        return Message("progress", {**lines, **counts, **state, **found})

    def _send_tile(self, rows: slice, columns: slice) -> None:
        self._tiles += 1
        place: dict[str, Any] = {
            "row": rows.start,
            "column": columns.start,
            "layout": self._canvas.layout,
            "tile": self._tiles,
        }
        if self._canvas.features:
            place["features"] = self._canvas.feature_maps[:, rows, columns].astype("<f4").tobytes()
        self._server.publish(Message("tile", place, self._canvas.maps[:, :, rows, columns]))

    def _on_image(self, request: Message) -> Message:
        canvas, gain = self._canvas, self._imager.setup.time_gain
        info = self._imager.info
        with canvas.lock:
            channels = [info.channels[info.channel_number(gate.channel)] for gate in canvas.gates]
            fields = {
                **(canvas.axes if canvas.plane == FROM_ABOVE else dict.fromkeys(FROM_ABOVE, np.empty(0))),
                "z": canvas.z,
                "axes": [
                    {"name": name, "unit": TANK_AXES[name].unit, "values": values}
                    for name, values in canvas.axes.items()
                ],
                "features": [dataclasses.asdict(each) for each in canvas.features],
                "gate_channels": [{"name": each.name, "one_way": each.one_way} for each in channels],
                "layout": canvas.layout,
                "kinds": MAP_KINDS,
                "gates": [tables_of(gate) for gate in canvas.gates],
                "gate_depths": canvas.depths,
                "time_gain": gain and tables_of(gain),
                "parameters": self._parameters,
                "scan": describe(info),
            }
        return Message("image", fields)

    def _on_maps(self, request: Message) -> Message:
        with self._canvas.lock:
            return Message(
                "maps", {"layout": self._canvas.layout, "tile": self._tiles}, self._canvas.maps.copy()
            )

    def _on_features(self, request: Message) -> Message:
        with self._canvas.lock:
            counts = {"layout": self._canvas.layout, "tile": self._tiles}
            return Message("features", counts, self._canvas.feature_maps.copy())

    def _on_section(self, request: Message) -> Message:
        if not self._canvas.has_volume:
            raise StreamError("this image has maps only, and no focused volume to cut")
        if (axis := request["axis"]) not in ("x", "y", "z"):
            raise StreamError(f"axis must be x, y or z, not {axis!r}")
        size, strokes = getattr(self._canvas, axis).size, self._canvas.strokes
        start = request.whole("index", size)
        stop = request.whole("last", size) + 1 if "last" in request.fields else start + 1
        return Message(
            "section", {"strokes": strokes}, self._canvas.section(axis, start, max(stop, start + 1))
        )

    def _on_extra(self, request: Message) -> Message:
        strokes, extras = self._canvas.strokes, self._canvas.extras
        if (name := str(request["name"])) not in extras:
            raise StreamError(f"the image has no {name!r:.50}; it has: {', '.join(extras) or 'nothing else'}")
        return Message("extra", {"strokes": strokes}, extras[name])

    def _on_line(self, request: Message) -> Message:
        source = self._imager.source
        return line_message(source.line(request.whole("index", source.lines_stored)))

    def _on_indications(self, request: Message) -> Message:
        """Answer with the last search, and start another if the volume has changed since."""
        current = self._found_at == self._canvas.strokes
        idle = self._searcher is None or not self._searcher.is_alive()
        if not current and idle and (self.state != "imaging" or time.perf_counter() > self._next_search):
            self._searcher = threading.Thread(target=self._search, name="echotank-indications", daemon=True)
            self._searcher.start()
        return Message("indications", {"indications": self._found, "current": current})

    def _search(self) -> None:
        began, strokes = time.perf_counter(), self._canvas.strokes
        try:
            found = self._imager.indications()
        except (ValueError, OSError, RuntimeError) as error:
            if self.state == "imaging":  # the volume was replaced meanwhile; the next request retries
                return
            self._imager.warn(f"the indications cannot be listed: {error}")
            found = []
        self._found, self._found_at = [dataclasses.asdict(each) for each in found], strokes
        self._next_search = began + (time.perf_counter() - began) / _SEARCH_SHARE

    def _on_gates(self, request: Message) -> Message:
        if "shots" in self._parameters:
            raise StreamError("a stack of shots has no gates")
        tables = {key: request.fields[key] for key in GATE_KEYS if request.fields.get(key) is not None}
        return self._adjust(tables)

    def _on_shots(self, request: Message) -> Message:
        if "shots" not in self._parameters:
            raise StreamError("this image is not a stack of shots")
        tables = {"imaging": {"skip_shots": request["skip"]}}
        chosen, count = with_gates(self._imager.setup, tables).imaging, self._parameters["shots"]
        if max(chosen.skip_shots, default=0) > count:
            raise StreamError(f"there is no shot {max(chosen.skip_shots)}; allowed: 1 to {count}")
        if not any(chosen.uses_shot(number) for number in range(1, count + 1)):
            raise StreamError("at least one shot must stay in the stack")
        return self._adjust(tables)

    def _adjust(self, tables: dict[str, Any]) -> Message:
        self._regate(with_gates(self._imager.setup, tables))
        try:
            keep_gates(self._gates_file, tables)
        except EchotankError:  # a folder that can only be read can still be looked through
            return Message("done", {"kept": False})
        return Message("done", {"kept": True})

    def _regate(self, setup: Setup) -> None:
        check_gates(self._imager.info, setup)
        if self._imager.source.lines_stored:
            self._imager.source.line(0)  # refuses now if the scan behind a saved image is gone
        self._new_gates.put(setup)
        self._skip = setup.imaging.skip_shots

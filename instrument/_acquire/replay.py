"""A recorded scan as one more source of lines."""

import time
from collections.abc import Generator
from pathlib import Path

from .._formats import notes_of
from .._scan.recording import Line, Recording
from .._storage.gates_file import forget_gates
from .._storage.scan_file import refuse_other_scan
from .session import Session


def replay_scan(recording: Recording, folder: Path, session: Session, rate: float | None) -> None:
    """Stream ``recording`` at up to ``rate`` A-scans a second, or as fast as it can be read."""
    refuse_other_scan(folder, recording)
    session.claim(folder)
    forget_gates(folder, session.warn)
    for note in notes_of(recording):
        session.warn(note)
    session.stream(recording, 0, _lines(recording, session, rate))


def _lines(recording: Recording, session: Session, rate: float | None) -> Generator[Line, None, None]:
    info, due = recording.info, time.perf_counter()
    for line in recording:
        due = max(due + (len(line.samples) / rate if rate else 0.0), time.perf_counter())
        session.checkpoint(wait=due - time.perf_counter())
        middle = len(line.samples) // 2
        position = dict(zip(info.columns, line.positions[middle].tolist(), strict=True))
        session.show_ascan([samples[middle] for samples in line.channels], info.channels, position)
        yield line

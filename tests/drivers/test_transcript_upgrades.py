import json

import pytest

from echotank.drivers import DigitizerSettings
from echotank.drivers._io.transcript import Playback
from echotank.drivers._io.upgrades import UPGRADES as REAL
from echotank.drivers._io.upgrades import reworded
from support.wire import until


def asks_for_errors(exchanges):
    for exchange in exchanges:
        yield from exchange.followed_by(b"ERR?", b"0")


UPGRADES = {"meter": [reworded(b"V?", b"VOLT?"), asks_for_errors]}


def transcript(tmp_path, request, **header):
    header = {"format": "echotank-transcript", "version": 1, "model": "meter", **header}
    lines = [header, {"t": 1, "write": request}, {"t": 2, "read": ""}, {"t": 3, "read": "7"}]
    path = tmp_path / "wire.jsonl"
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return str(path)


@pytest.mark.parametrize(("request_", "header"), [("V?", {}), ("VOLT?", {"revision": 1})])
def test_the_upgrades_after_a_transcripts_revision_are_applied_in_turn(tmp_path, request_, header):
    wire = Playback(transcript(tmp_path, request_, **header), UPGRADES)
    wire.write(b"VOLT?")
    assert [wire.read(None), wire.read(None), wire.clock()] == [b"", b"7", 3]
    wire.write(b"ERR?")
    assert (wire.read(None), wire.clock()) == (b"0", 3)
    wire.close()


@pytest.mark.parametrize(("revision", "ending"), [(2, r"b'V\?'$"), (3, "release that recorded it")])
def test_playback_stays_exact_and_says_when_another_release_recorded_it(tmp_path, revision, ending):
    wire = Playback(transcript(tmp_path, "V?", revision=revision), UPGRADES)
    with pytest.raises(OSError, match=f"line 2 .*{ending}"):
        wire.write(b"VOLT?")
    wire.close()


@pytest.mark.parametrize("revision", [-1, "1", 0.5, None])
def test_a_damaged_revision_is_refused(tmp_path, revision):
    with pytest.raises(ValueError, match="not an echotank transcript"):
        Playback(transcript(tmp_path, "V?", revision=revision), UPGRADES)


def test_a_tektronix_transcript_with_no_knobs_or_frame_offsets_gives_its_traces(bench, tmp_path):
    def session(scope):
        with scope:
            scope.configure(DigitizerSettings(delay=40e-6, duration=3e-6))
            shot = scope.acquire()
            scope.arm(2)
            until(lambda: scope.captured() == 2)
            return shot, scope.read_segments(), scope.record()

    path = tmp_path / "wire.jsonl"
    simulator = bench.tank().serve("tektronix")
    shot, frames, record = session(bench.connect("tektronix", simulator, path, batch=False))
    header, *entries = map(json.loads, path.read_text().splitlines())
    assert header.pop("revision") == len(REAL["tektronix"])
    kept, added = [header], False
    for entry in entries:
        if "write" in entry:
            added = entry["write"].startswith(("*OPC?;:TRIG", ":HOR:FAST:XZE"))
        kept += [] if added else [entry]
    path.write_text("".join(json.dumps(line) + "\n" for line in kept))
    again = session(bench.connect("tektronix", f"playback:{path}"))
    assert (again[0].tolist(), again[1].times.tolist(), again[2]) == (
        shot.tolist(),
        frames.times.tolist(),
        record,
    )
    assert again[1].samples == pytest.approx(frames.samples, abs=0.05 * abs(shot).max())

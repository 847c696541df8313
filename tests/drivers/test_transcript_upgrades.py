import json

import pytest

from echotank.drivers._transcript import Playback
from echotank.drivers._transcript_upgrades import reworded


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

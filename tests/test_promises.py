"""A program that was written against any release still works. If a test fails here, mend the product."""

from pathlib import Path

from support import promises

RELEASES = sorted((Path(__file__).parent / "fixtures" / "promises").glob("*.txt"))

# With this default a USB scope could not be reached where a vendor's driver owns it. "@py" is still accepted.
CORRECTED = {
    f"the options of {model} takes visa_library = '@py' by default"
    for model in ("infiniivision", "tektronix")
}


def recorded(part):
    lines = [line for release in RELEASES for line in release.read_text("ascii").splitlines()]
    found = {line.removeprefix(f"{part}: ") for line in lines if line.startswith(f"{part}: ")}
    assert len(found) > 100
    return found


def test_every_released_name_argument_flag_and_key_is_still_there():
    assert sorted(recorded("static") - promises.static_promises()) == sorted(CORRECTED)


def test_nothing_released_demands_more_of_its_callers():
    released = recorded("static")
    new = set(promises.demands()) - recorded("demands")
    assert sorted(line for line in new if line.split(" needs ")[0] in released) == []


def test_every_released_message_event_and_dataset_still_has_its_fields(tmp_path):
    assert sorted(recorded("running") - promises.running_promises(tmp_path)) == []

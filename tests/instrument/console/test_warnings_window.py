"""The checks' warnings in the window: while setting up, and while a scan runs."""

from echotank.instrument import export
from support.lines import plate, saved_lines
from support.tank import paused_replay, small


def test_a_warning_on_the_data_shows_while_the_scan_runs(console, until, tmp_path):
    path, tables = saved_lines(tmp_path, plate(12), water="24 mm")
    export(path, tmp_path / "lines.h5", changes=tables)
    with paused_replay(tmp_path / "lines.h5", tmp_path / "live", 2):
        window = console(tmp_path / "live")
        until(lambda: "not the 24.00 mm given" in window.warning.text.text())
        assert window.warning.isVisible() and not (tmp_path / "live" / "image.h5").exists()
        window.close()


def test_a_warning_on_the_settings_shows_before_the_start_and_goes_with_its_cause(console, until, tmp_path):
    path = tmp_path / "fast.toml"
    path.write_text(small(probe={"frequency": "15 MHz"}).to_toml())
    window = console(path)
    until(lambda: "rig.digitizer.rate to 60 MHz" in window.warning.text.text())
    window.desk.station.change({"rig": {"digitizer": {"rate": "100 MHz"}}})
    until(lambda: not window.warning.isVisible())
    window.close()

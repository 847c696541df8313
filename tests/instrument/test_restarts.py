"""A controller that restarts in mid-scan ends the scan, and nothing is stored at a wrong place."""

import math

import pytest

from echotank.instrument import ScanError
from echotank.simulators import Fault, VirtualTank
from support.tank import acquire, small, stored
from support.wire import until


@pytest.mark.parametrize("board", [{"firmware": "grblhal"}, {"banner": "Acme CNC ready"}])
def test_a_restart_between_lines_ends_the_scan_where_it_is(board, tmp_path):
    with VirtualTank(time_scale=math.inf) as tank:
        grbl = tank.serve("grbl", settings={21: 0, 22: 0}, **board)
        axes = {"model": "grbl", "address": grbl.address, "axes": {"x": "X", "y": "Y", "z": "Z"}}
        axes |= {"homing": "here", "options": {"timeout": "0.5 s", "startup": "0.5 s"}}
        setup = small(rig={"axes": [axes]}, scan={"x": ["0 mm", "3 mm"], "y": ["0 mm", "3 mm"]})

        def restart(index):
            replies = grbl.replies
            grbl.inject(Fault("reset"))
            until(lambda: grbl.replies > replies)

        with pytest.raises(ScanError, match="lost its position"):
            acquire(setup, tmp_path, restart)
        assert tank.position() == pytest.approx({"x": 0.003, "y": 0, "z": 0})
    _, positions = stored(tmp_path)
    assert len(positions) == 1

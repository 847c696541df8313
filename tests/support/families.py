"""The simulated models of the Rigol, Siglent and LeCroy families."""

from echotank.simulators import Excitation

UNITS = {
    "DHO924": "rigol",
    "DS1054Z": "rigol",
    "MSO5074": "rigol",
    "SDS1204X HD": "siglent",
    "SDS2104X Plus": "siglent",
    "SDS1104X-E": "siglent",
    "HDO6104A": "lecroy",
}
EIGHT_BITS = ["DS1054Z", "MSO5074", "SDS2104X Plus", "SDS1104X-E"]
SEQUENCING = ["SDS1204X HD", "SDS2104X Plus", "HDO6104A"]


def serve(tank, unit, **wiring):
    return tank.serve(UNITS[unit], **({} if UNITS[unit] == "lecroy" else {"unit": unit}), **wiring)


def connected(bench, unit, *, time_scale=float("inf"), wiring=None, **options):
    """A tank whose pulser is on, the simulator and the driver."""
    tank = bench.tank(time_scale)
    tank.set_pulser(Excitation(gain=14))
    simulator = serve(tank, unit, **wiring or {})
    return tank, simulator, bench.connect(UNITS[unit], simulator, **{"command_gap": 0.0} | options)

"""The pieces that a first set-up is put together from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

HEAD = """\
# A set-up for echotank. Every key is described in docs/setup.md, and every driver in docs/instruments.md.
# While an address is "sim", a simulator stands in for that instrument:
#
#     echotank scan THIS-FILE --out first-scan
#
# For real hardware:
#   1. Edit every line marked CHANGE. `echotank ports` lists this computer's ports.
#   2. Run `echotank check THIS-FILE`, which neither moves nor fires.
#   3. With the probe clear of the part, add --move and --fire. No driver has met real hardware yet.
#
# A key behind one # shows its default: remove the # to change it. Quantities take a unit, in quotes.
format = 1

[job]  # free text, kept with the scan and shown in its report
title = "First scan"  # CHANGE
operator = ""
part = ""
serial = ""
notes = ""
"""

AXES = "CHANGE to your wiring; z must grow towards the part"
LIMITS = """\
[rig.limits]  # CHANGE: give the range that keeps the probe clear of the tank and the part, for each axis
## For example: z = ["-50 mm", "5 mm"]
"""

CHANNELS = """\
## To record more of each firing, name every signal in a table like these; see docs/channels.md.
## [[channels]]
## name = "echo"
## input = 1
## [[channels]]
## name = "through"
## input = 3
## one_way = true  # the sound has only left the probe; range, delay and duration may be its own
"""

_WINDOW = """\
delay = "38 us"  # CHANGE: from the firing to the first sample; 1 mm of water takes 1.35 us there and back
duration = "20 us"  # CHANGE: long enough to cross the part and return
"""
SETTINGS = {
    "axes": """\
homing = "switches"  # CHANGE to "here" if there are none: the place where the probe stands is then zero
""",
    "pulser": """\
gain = "26 dB"  # CHANGE: so that the echoes you need do not saturate
voltage = "200 V"  # CHANGE: no more than the probe allows
energy = 1
damping = "100 ohm"
high_pass = "none"
low_pass = "none"
prf = "1 kHz"
""",
    "digitizer": f"""\
{_WINDOW}rate = "20 MHz"  # about ten times the probe's frequency
range = "1 V"
averages = 1
""",
    "array": """\
gain = "30 dB"  # CHANGE: so that the echoes you need do not saturate
voltage = "100 V"  # CHANGE: no more than the probe allows
pulse_width = "100 ns"  # CHANGE: half the probe's period
delay = "26 us"  # CHANGE: from the firing to the first sample; 1 mm of water takes 1.35 us there and back
duration = "14 us"  # CHANGE: long enough to cross the part and return
rate = "25 MHz"
first_channel = 1  # the one that element 1 is wired to
""",
}


@dataclass(frozen=True, kw_only=True)
class Model:
    """What a model needs beyond its role's ``SETTINGS``. ``options`` are the rest of each one's line.

    ``units`` take its place where every axis has a controller of its own.
    """

    address: str = 'a serial port, like "COM3" or "/dev/ttyUSB0"'
    axes: str = '{ x = "X", y = "Y", z = "Z" }'
    remarks: tuple[str, ...] = ()
    settings: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, str] = field(default_factory=dict)
    units: tuple["Model", ...] = ()


_NUMBERED = '{ x = "1", y = "2", z = "3" }'
_FIRST = "  # CHANGE to the vertical axis, and check that its home is clear of the part"
_ESP = Model(axes=_NUMBERED, options={"home_first": f'"3"{_FIRST}'})
_MICROPULSE = '"socket://HOST:1067"'
_PRINTER = """\
reverse = ["z"]  # a printer's Z counts upwards
homing = "here"  # nothing is homed: the place where the probe stands when the scan starts is zero
## If no wall of the tank stands between the probe and the bed's corner, x and y can use their switches:
## homing = { x = "switches", y = "switches", z = "here" }
"""
_VERTICAL = """\
homing = "here"  # homing may run to the bottom; the height at which the probe stands is zero
reverse = []  # CHANGE to ["z"] if this stage's counts grow upwards
"""
_STAGE = {
    "counts_per_mm": "{ 1 = 409600 }  # CHANGE, or all distances are off; this is an LTS stage's",
    "travel": '{ 1 = ["0 mm", "150 mm"] }  # CHANGE',
    "max_speed": '"20 mm/s"  # CHANGE to what the stage allows; a Z8 actuator manages 2 mm/s',
}
MODELS = {
    "grbl": Model(remarks=("# The travel is read from the board, so set $130 to $132 to the real one.",)),
    "esp300": _ESP,
    "esp301": _ESP,
    "galil": Model(
        address='"socket://HOST:23", or a serial port',
        axes='{ x = "A", y = "B", z = "C" }',
        options={
            "home_first": f'"C"{_FIRST}',
            "step": '{ A = "1 um", B = "1 um", C = "1 um" }  # CHANGE, or all distances are off: '
            "lead / counts per turn",
        },
    ),
    "vxm": Model(
        axes=_NUMBERED,
        remarks=(
            "# One box has motors 1 and 2. Without a second, remove motor 3 and every z from this file.",
        ),
        options={
            "home_first": f'"3"{_FIRST}',
            "step": '{ 1 = "5 um", 2 = "5 um", 3 = "5 um" }  # CHANGE, or all distances are off: lead / 400',
            "switches": '{ 1 = ["-110 mm", "310 mm"], 2 = ["-110 mm", "310 mm"], 3 = ["-60 mm", "60 mm"] }'
            "  # CHANGE",
        },
    ),
    "marlin": Model(
        remarks=("# A 3-D printer. Read docs/marlin.md before you let it home anything.",),
        settings={"axes": _PRINTER},
    ),
    "thorlabs-apt": Model(
        remarks=("# One table for each cube or stage. For a rack, and for scales, see docs/thorlabs.md.",),
        units=(
            Model(axes='{ x = "1" }', options=_STAGE),
            Model(axes='{ y = "1" }', options=_STAGE),
            Model(axes='{ z = "1" }', options=_STAGE, settings={"axes": _VERTICAL}),
        ),
    ),
    "manual": Model(
        remarks=(
            "# CHANGE these to what the pulser's knobs say. They are stored, and nothing checks them.",
            "# Switch the pulser on and off yourself: echotank cannot, not even on a stop or a fault.",
        )
    ),
    "infiniivision": Model(address='a VISA resource name, like "TCPIP0::HOST::5025::SOCKET"'),
    "lecroy": Model(address='a VISA resource name, like "TCPIP0::HOST::INSTR"; choose LXI on the scope'),
    "rigol": Model(address='a VISA resource name, like "TCPIP0::HOST::INSTR"'),
    "siglent": Model(address='a VISA resource name, like "TCPIP0::HOST::5025::SOCKET"'),
    "tektronix": Model(address='a VISA resource name, like "TCPIP0::HOST::4000::SOCKET"'),
    "picoscope": Model(
        address='"usb"',
        remarks=("# It needs the extra echotank[picoscope], and a real one PicoSDK; see docs/picoscope.md.",),
        options={"trigger": '"channel2"  # CHANGE to where the sync is: this is B, and "external" is EXT'},
    ),
    "micropulse": Model(
        address=_MICROPULSE,
        remarks=("# One unit is both pulser and digitizer: keep the address and options the same in both.",),
        settings={
            "pulser": SETTINGS["pulser"].replace("energy = 1\n", ""),
            "digitizer": f'{_WINDOW}rate = "25 MHz"  # 10, 25, 50 or 100 MHz\naverages = 1\n',
        },
        options={"pulse_width": '"220 ns"  # CHANGE: half the probe\'s period'},
    ),
    "micropulse-array": Model(address=_MICROPULSE),
}

_SIMULATION = '[simulation]  # what the simulators scan; it has no effect once no address is "sim"'
RASTER = f"""\
[probe]  # CHANGE
diameter = "6 mm"
frequency = "2.25 MHz"

[[part.layers]]  # CHANGE: from the probe down, each with a material or a speed
material = "water"
thickness = "30 mm"  # or "auto", to measure it from the front wall

[[part.layers]]
material = "acrylic"
thickness = "20 mm"

[scan]  # CHANGE: in the coordinates that homing gives
x = ["0 mm", "15 mm"]
y = ["0 mm", "12 mm"]
z = "0 mm"  # the probe's height; positive is down
step = "1.5 mm"  # at most a quarter of the probe's diameter
# mode = "stepped"  # "continuous" does not stop at each point

[[gates]]  # CHANGE, or remove it for one gate over the inside of the part
name = "flaws"
start = "44 us"
end = "52 us"

[imaging]
reference = "front-wall"  # takes the pulse's own delay out of depths; the front wall must not saturate

{_SIMULATION}
flaws = [{{ kind = "flat-bottom", x = "9 mm", y = "4.5 mm", depth = "9 mm", diameter = "2 mm" }}]
"""

ARRAY = """\
[probe]  # CHANGE: the elements lie along x
elements = 32
pitch = "0.6 mm"
element_size = ["0.5 mm", "6 mm"]
frequency = "5 MHz"
delay = "0.4 us"  # from an echo's arrival to its peak

[firing]
kind = "plane-waves"  # or "full-matrix" or "half-matrix", with no angles
angles = ["-20 deg", "20 deg", "5 deg"]  # first, last and step, in the part

[[part.layers]]  # CHANGE: from the probe down, each with a material or a speed; in contact, no water
material = "water"
thickness = "20 mm"

[[part.layers]]
material = "aluminium"
thickness = "30 mm"

[imaging]
z = ["22 mm", "48 mm"]  # CHANGE: from the probe's face

"""
ARRAY_SCANNED = f"""\
[scan]  # CHANGE: in the coordinates that homing gives
x = "0 mm"
y = ["0 mm", "21 mm"]
z = "0 mm"  # the probe's height; positive is down
step = "1.5 mm"

{_SIMULATION}
flaws = [{{ kind = "flat-bottom", x = "3 mm", y = "9 mm", depth = "14 mm", diameter = "2 mm" }}]
"""
ARRAY_STILL = f"""\
[scan]
frames = 5  # the array stands still, and every frame is stored

{_SIMULATION}
flaws = [{{ kind = "side-drilled", x = "3 mm", depth = "14 mm", diameter = "1 mm" }}]
"""

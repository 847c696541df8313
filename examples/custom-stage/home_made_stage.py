"""A made-up stage on a serial port, which counts in steps of 10 um, and its simulator."""

from echotank.drivers import AxisInfo
from echotank.drivers.toolkit import SimpleStage, Wire
from echotank.simulators import LineSimulator

STEP = 10e-6


class Stage(SimpleStage):
    connection = Wire(baud=115200)
    axes = dict.fromkeys("XYZ", AxisInfo(travel=None, max_speed=0.05, acceleration=0.5, resolution=STEP))

    def move(self, axis, target, speed):
        self.ask(f"GO {axis} {round(target / STEP)} {round(speed / STEP)}")

    def position(self, axis):
        return int(self.ask(f"WHERE {axis}")) * STEP

    def busy(self, axis):
        return int(self.ask(f"BUSY {axis}")) == 1

    def stop(self):
        self.ask("STOP")


class SimulatedStage(LineSimulator):
    axes = ("X", "Y", "Z")

    def answer(self, line):
        match line.split():
            case ["GO", axis, steps, rate]:
                self.move(axis, int(steps) * STEP, int(rate) * STEP)
            case ["WHERE" | "BUSY" as question, axis]:
                return f"{self.position(axis) / STEP if question == 'WHERE' else self.busy(axis):.0f}"
            case ["STOP"]:
                self.stop()
        return "OK"

"""A station, driven through its control socket, on a tank that the tests can look into."""

import contextlib
import threading
import time

from echotank.instrument._acquire.rig_server import Station
from echotank.instrument._api import ready_to_image
from echotank.instrument._stream.client import Client
from support.tank import lab, without_imaging


def wait(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return result


class Operator(Client):
    @property
    def status(self):
        return self.request("status").fields

    def do(self, command, **fields):
        """Give a command and wait for its end; returns the fault, if any."""
        job = self.request(command, **fields)["job"]
        wait(lambda: self.status["jobs"] >= job)
        return self.status["fault"]


@contextlib.contextmanager
def attended(setup, linger=True):
    with lab(setup) as (tank, _, connected):
        station = Station(without_imaging(), ready_to_image)
        thread = threading.Thread(target=station.run, kwargs={"linger": linger})
        thread.start()
        try:
            with Operator(station.address, topics=["ascan"]) as operator:
                assert operator.do("load", setup=connected.to_toml()) is None
                yield operator, tank, thread
        finally:
            station.quit()
            thread.join()

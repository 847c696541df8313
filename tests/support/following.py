"""Following a run as a subscriber."""

import threading
from concurrent.futures import ThreadPoolExecutor

from echotank.instrument import RunOptions, subscribe

from . import wire


def followed(run, *arguments):
    """The description and the lines that a subscriber gets of ``run``."""
    events, joined = [], threading.Event()

    def on_event(event):
        events.append(event)
        assert event["event"] != "start" or joined.wait(60)

    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(run, *arguments, options=RunOptions(imaging=False, on_event=on_event))
        with subscribe(wire.until(lambda: events)[0]["address"], timeout=60) as live:
            joined.set()
            lines = list(live)
        job.result()
    return live.info, lines

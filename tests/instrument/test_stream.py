import concurrent.futures
import contextlib
import time

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from echotank.imaging import Timebase
from echotank.instrument import Line, Recording, ScanInfo, Setup, StreamError, subscribe
from echotank.instrument._scan.axes import Steps
from echotank.instrument._scan.path import ScanPath
from echotank.instrument._stream.access import read_key, write_key
from echotank.instrument._stream.client import Client
from echotank.instrument._stream.feed import Feed
from echotank.instrument._stream.messages import LARGEST_REQUEST, Message, decode, encode


class Counting(Recording):
    """Every sample of a line is the line's index."""

    def __init__(self, lines, samples=16):
        raster = ScanPath(points=Steps(0, 1e-3, 4), lines=Steps(0, 1e-3, lines))
        self.info = ScanInfo(setup=Setup(), raster=raster, timebase=Timebase(1e7, 0, samples))

    def line(self, index):
        return Line(
            index, np.full(self.info.line_shape, index, np.float32), self.info.raster.positions(index)
        )


@pytest.fixture
def feed():
    with contextlib.closing(Feed({})) as feed:
        yield feed


def assert_complete(lines, count):
    seen = [(line.index, *np.unique(line.samples), line.positions[0, 1]) for line in lines]
    np.testing.assert_allclose(seen, [(index, index, index * 1e-3) for index in range(count)])


def test_a_late_reader_gets_every_line_in_order(feed):
    source = Counting(10)
    feed.begin(source, 0)
    for index in range(6):
        feed.send_line(source.line(index))
    with subscribe(feed.address) as scan:
        for index in range(6, 10):
            feed.send_line(source.line(index))
        feed.update(state="finished")
        assert_complete(scan, 10)


def test_a_reader_that_sleeps_through_the_scan_blocks_nothing_and_still_gets_the_tail(feed):
    source = Counting(400, samples=20_000)  # far more than the sockets hold
    feed.begin(source, 0)
    with concurrent.futures.ThreadPoolExecutor() as pool, subscribe(feed.address) as scan:
        for line in source:
            feed.send_line(line)
        feed.update(state="finished")
        closed = pool.submit(lambda: (feed.release(), feed.close()))
        assert_complete(scan, 400)
        assert not closed.done()


def test_a_buffer_reused_right_after_sending_arrives_unchanged(feed):
    source = Counting(20, samples=100_000)
    feed.begin(source, 0)
    with Client(feed.address, topics=["line", "status"]) as client:
        while client.receive(0.02) is None:
            feed.update()
        buffer = np.empty(source.info.line_shape, np.float32)
        for index in range(10):
            buffer[:] = index
            feed.send_line(Line(index, buffer, source.info.raster.positions(index)))
            buffer[:] = -1
        for index in range(10):
            while (message := client.receive(10)).topic != "line":
                pass
            assert (message["sequence"], message["index"], *np.unique(message.array)) == (index,) * 3


def header(**fields):
    return msgpack.packb({"version": 1, **fields})


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([b"status"], "3 frames"),
        ([b"status", b"\xc1", b""], "not msgpack"),
        ([b"status", msgpack.packb([1]), b""], "no version"),
        ([b"status", header(version=2), b""], "version 2"),
        ([b"launch", header(), b""], "unknown request"),
        ([b"line", header(index=-1), b""], "whole number"),
        ([b"line", header(index=3), b""], "whole number"),
        ([b"line", header(), b""], "lacks"),
        ([b"status", header(dtype="O", shape=[1]), b"12345678"], "not allowed"),
        ([b"status", header(dtype="<f8", shape=[2**30, 2**30]), b""], "does not fit"),
    ],
)
def test_a_bad_request_is_refused_and_the_server_lives(feed, frames, cause):
    feed.begin(Counting(5), 3)
    with zmq.Context.instance().socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 10_000
        socket.connect(feed.address)
        socket.send_multipart(frames)
        reply = decode(socket.recv_multipart())
    assert reply.topic == "error"
    assert cause in reply["message"]
    with Client(feed.address) as client:
        assert client.request("line", index=2).array[0, 0] == 2


def test_an_oversized_request_is_dropped_and_the_server_lives(feed):
    with Client(feed.address) as client:
        client.timeout = 0.3
        with pytest.raises(StreamError, match="no answer"):
            client.request("status", padding=bytes(LARGEST_REQUEST + 1))
        client.timeout = 10
        assert client.request("status")["state"] == "none"


def test_a_reader_passes_over_announcements_that_do_not_fit(feed):
    source = Counting(2)
    feed.begin(source, 0)
    with subscribe(feed.address) as scan:
        for _ in range(10):
            feed.publish(Message("line", {"scan": source.info.id, "index": 0, "positions": b""}, np.zeros(3)))
            feed.publish(Message("status", {"scan": source.info.id, "stored": 99, "state": "finished"}))
            scan.poll(0.02)
        assert scan.lines_stored == 0
        for line in source:
            feed.send_line(line)
        feed.update(state="finished")
        assert_complete(scan, 2)


@given(st.data())
def test_any_damage_to_a_message_gives_a_message_or_a_stream_error(data):
    topic, packed, payload = encode(Message("line", {"index": 1}, np.ones((2, 3), np.float32)))
    damaged = bytearray(packed)
    for _ in range(data.draw(st.integers(1, 3))):
        damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    with contextlib.suppress(StreamError):
        message = decode([topic, bytes(damaged), bytes(payload)])
        assert message.array is None or message.array.nbytes == 24


def test_off_loopback_needs_a_key_before_any_socket_is_made(monkeypatch):
    monkeypatch.setattr(zmq, "Context", None)
    for make in (lambda: Feed({}, "tcp://*:5710"), lambda: Client("tcp://tank.invalid:5710")):
        with pytest.raises(StreamError, match="needs a key"):
            make()


def test_without_the_key_a_client_can_neither_read_nor_command(tmp_path):
    for name in ("right", "wrong"):
        write_key(tmp_path / name)
    right, wrong, moves = read_key(tmp_path / "right"), read_key(tmp_path / "wrong"), []
    with contextlib.closing(Feed({"jog": moves.append}, key=right)) as feed, contextlib.ExitStack() as stack:
        holder = stack.enter_context(Client(feed.address, right, topics=["status"]))
        news = f"tcp://127.0.0.1:{holder.request('hello')['news_port']}"
        strangers = []
        for own in (None, wrong):  # the second even knows the public half of the key
            for kind, address in ((zmq.DEALER, feed.address), (zmq.SUB, news)):
                socket = stack.enter_context(zmq.Context.instance().socket(kind))
                socket.linger = 0
                if own is not None:
                    socket.curve_publickey, socket.curve_secretkey = own.public, own.secret
                    socket.curve_serverkey = right.public
                socket.connect(address)
                with contextlib.suppress(zmq.Again):
                    socket.subscribe("") if kind == zmq.SUB else socket.send_multipart(
                        encode(Message("jog")), zmq.NOBLOCK
                    )
                strangers.append(socket)
        while holder.receive(0.02) is None:  # its handshake may take any time
            feed.update()
        for _ in range(25):
            feed.update()
            time.sleep(0.02)
        assert holder.receive(10).topic == "status"
        assert not any(socket.poll(0) for socket in strangers)
        assert not moves
        holder.request("jog")
        assert len(moves) == 1

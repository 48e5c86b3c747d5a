"""One wire over real sockets, with either end replaced as a restart would."""

import numpy as np
import pytest

from blocks.runtime.block import Wire
from blocks.runtime.journal import Journal
from blocks.runtime.keys import Keys
from blocks.runtime.message import Message, encode
from blocks.runtime.ports import Input, Output
from blocks.runtime.sockets import Sockets, try_send
from tests.processes import wait_for

WIRE = Wire("numbers", "a", "b", 4, {"number": {"value": ("int64", 1)}})


def number(value):
    return Message("number", value, arrays={"value": np.full(3, value)})


class Ends:
    def __init__(self, folder):
        self.folder, self.endpoint = folder, f"ipc://{folder}/wire"
        self.producer_sockets, self.consumer_sockets = Sockets(), Sockets()
        self.new_consumer(0)
        self.new_producer(0)

    def new_consumer(self, consumed):
        self.consumer_sockets.close()
        self.consumer_sockets = Sockets()
        self.input = Input(WIRE, self.consumer_sockets.bind(self.endpoint), "run", consumed)

    def new_producer(self, numbered):
        self.producer_sockets.close()
        self.producer_sockets = Sockets()
        socket = self.producer_sockets.connect(self.endpoint)
        self.output = Output(WIRE, socket, Journal(self.folder / "journal", 1 << 16), "run")
        self.output.numbered = numbered

    def exchange(self):
        self.output.probe()
        self.input.socket.poll(2)
        self.input.receive()
        self.output.socket.poll(2)
        self.output.receive()


@pytest.fixture
def ends(run_dir):
    ends = Ends(run_dir)
    yield ends
    ends.producer_sockets.close()
    ends.consumer_sockets.close()


def test_each_message_is_taken_once_whichever_end_restarts(ends):
    random = np.random.default_rng(1)
    taken, saved_taken, saved_numbered = [], 0, 0
    while len(taken) < 300:
        if ends.output.has_room:
            ends.output.offer(number(ends.output.numbered))
        ends.exchange()
        if message := ends.input.take():
            taken.append(int(message.arrays["value"][0]))
        luck = random.random()
        if luck < 0.15:
            saved_taken, saved_numbered = len(taken), ends.output.numbered
            ends.input.acknowledge()
        elif luck < 0.17:
            del taken[saved_taken:]
            ends.new_consumer(saved_taken)
        elif luck < 0.19:
            ends.new_producer(saved_numbered)
    assert taken == list(range(300))


def test_a_consumer_that_takes_nothing_stops_the_producer(ends):
    for _ in range(50):
        if ends.output.has_room:
            ends.output.offer(number(ends.output.numbered))
        ends.exchange()
    assert ends.output.numbered == WIRE.window


def test_strange_messages_are_counted_and_change_nothing(ends):
    stranger = ends.producer_sockets.connect(ends.endpoint)
    wrong_dtype = Message("number", arrays={"value": np.ones(3)})
    strange = [
        [b"\xc1"],
        encode(number(9), "other"),
        encode(wrong_dtype, "run"),
        encode(Message("probe"), "run"),
    ]
    for frames in strange:
        assert try_send(stranger, frames)
    wait_for(lambda: ends.exchange() or ends.input.refused == len(strange))
    ends.output.offer(number(0))
    assert wait_for(lambda: ends.exchange() or ends.input.take()).first == 0


def test_only_a_peer_with_the_key_can_send_or_read():
    keys = Keys.make()
    server = Sockets(keys)
    listener = server.bind("tcp://127.0.0.1:*")
    endpoint = listener.last_endpoint.decode()
    # The second stranger knows the server's key, but has a client key of its own.
    peers = [
        Sockets(Keys.make()),
        Sockets(keys._replace(client_secret=Keys.make().client_secret)),
        Sockets(keys),
    ]
    try:
        sockets = [peer.connect(endpoint, f"peer{index}") for index, peer in enumerate(peers)]
        for socket in sockets:
            socket.send(b"hello")
        assert listener.recv_multipart() == [b"peer2", b"hello"]
        assert not listener.poll(400)
        for index in range(3):
            listener.send_multipart([b"peer%d" % index, b"secret"])
        assert sockets[2].recv() == b"secret" and not sockets[0].poll(100) and not sockets[1].poll(0)
    finally:
        for sockets in (*peers, server):
            sockets.close()

"""A bot with nothing of ours in it: pyzmq and msgpack alone."""

from collections import deque

import msgpack
import zmq


class Wire:
    def __init__(self, endpoint, account=None, resume=None, **socket_options):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger = 0
        for name, value in socket_options.items():
            setattr(self.socket, name, value)
        self.socket.connect(endpoint)
        self.unread = deque()
        if account is not None:
            self.welcome = self.login(account, **({} if resume is None else {"resume": resume}))
            assert self.welcome["type"] == "welcome", self.welcome

    def login(self, account, **fields):
        return self.ask({"type": "login", "version": 1, "account": account, **fields})

    def send(self, *messages):
        self.socket.send(msgpack.packb(messages))

    def read(self, count=1):
        while len(self.unread) < count:
            assert self.socket.poll(30_000), f"only {len(self.unread)} of {count} messages came"
            self.unread += msgpack.unpackb(self.socket.recv())
        return [self.unread.popleft() for _ in range(count)]

    def ask(self, message):
        self.send(message)
        return self.read()[0]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


def order(command_id, side="buy", qty=10, price=100, market="AAPL", **fields):
    return {"type": "order", "id": command_id, "market": market, "side": side, "qty": qty, "price": price, **fields}

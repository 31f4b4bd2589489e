"""A bot with only pyzmq and msgpack, as one in any language would be. It places an order and cancels it."""

import os
from decimal import Decimal

import msgpack
import zmq

socket = zmq.Context().socket(zmq.DEALER)
socket.linger, socket.rcvtimeo = 0, 5000
socket.connect(os.environ.get("MATCHGATE_ORDERS", "tcp://127.0.0.1:5555"))

socket.send(msgpack.packb([{"type": "login", "version": 1, "account": "raw"}]))
[welcome] = msgpack.unpackb(socket.recv())
ticks = int(Decimal("24.00") / Decimal(welcome["markets"]["AAPL"]["tick"]))

order = {"type": "order", "id": welcome["last_id"] + 1, "market": "AAPL", "side": "buy", "qty": 100, "price": ticks}
cancel = {"type": "cancel", "id": order["id"] + 1, "order": order["id"]}
socket.send(msgpack.packb([order, cancel]))

answered = False
while not answered:
    for event in msgpack.unpackb(socket.recv()):
        print(event)
        answered = answered or event.get("id") == cancel["id"]

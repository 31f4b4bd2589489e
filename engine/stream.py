# cython: overflowcheck=False, boundscheck=False, wraparound=False
"""A numbered stream of events, one for each account and market, kept as the MessagePack that will be sent.

`emit` takes any event. The few that nearly every command causes are instead written field by field,
which gives the same bytes in a third of the time, because no object is made.
"""

from typing import Any

import msgspec

from matchgate.protocol.codec import encode

_SMALL = 256
_KEPT = 4096


class Chunk(msgspec.Struct, array_like=True, gc=False):
    """Events `first` to `last` of one stream, as a frame. Journals store it by position."""

    name: str
    first: int
    last: int
    events: bytes


class Layout:
    """An event type's tag and field names, ready encoded."""

    def __init__(self, event_type: Any) -> None:
        self.head = encode({"type": event_type.__struct_config__.tag})
        self.keys = tuple([encode(name) for name in event_type.__struct_fields__])


class Stream:
    """`notable` has the pending events that came through `emit`, as objects."""

    def __init__(self, name: str, touched: "list[Stream]") -> None:
        self.name = name
        self.packed_name = encode(name)
        self.seq = 0
        self.notable: list[Any] = []
        self._touched = touched
        self._count = self._size = self._map_at = self._field = 0
        self._keys: tuple[bytes, ...] = ()
        self._allocate(_SMALL)

    def next_seq(self) -> int:
        self.seq += 1
        return self.seq

    def emit(self, event: Any) -> None:
        """Add an event that has the number from `next_seq`."""
        self._open()
        self._put(encode(event))
        self.notable.append(event)

    def begin(self, layout: Layout) -> None:
        """Start an event. Then give each field in the type's order; trailing defaults may be left out."""
        self._open()
        self._map_at, self._keys, self._field = self._size, layout.keys, 0
        self._put(layout.head)

    def begin_private(self, layout: Layout, time: int, order_id: int) -> None:
        """Start an account's event, with the four fields that they all have."""
        self.begin(layout)
        self.packed(self.packed_name)
        self.number(self.next_seq())
        self.number(time)
        self.number(order_id)

    def number(self, value: int) -> None:
        """Never negative."""
        self._key()
        data, at = self._data, self._size
        width = 0
        if value >= 0x80:
            scale = (value > 0xFF) + (value > 0xFFFF) + (value >> 32 > 0)
            width = 1 << scale
            for place in range(width):
                data[at + width - place] = value >> 8 * place & 0xFF
            value = 0xCC + scale
        data[at] = value
        self._size = at + 1 + width

    def packed(self, value: bytes) -> None:
        self._key()
        self._put(value)

    def side(self, is_buy: bool) -> None:
        self.packed(b"\xa3buy" if is_buy else b"\xa4sell")

    def flag(self, value: bool) -> None:
        self.packed(b"\xc3" if value else b"\xc2")

    def price(self, ticks: int) -> None:
        """Nil for 0, which stands for a market order."""
        if ticks:
            self.number(ticks)
        else:
            self.packed(b"\xc0")

    def text(self, value: str | None) -> None:
        """Leaves out None, which must be the field's default."""
        if value is None:
            self._field += 1
        else:
            self.packed(encode(value))

    def take(self) -> Chunk:
        count = self._count
        width = 0 if count < 16 else 2 if count <= 0xFFFF else 4
        header = bytes([0x90 + count]) if not width else bytes([0xDB + width // 2]) + count.to_bytes(width, "big")
        chunk = Chunk(self.name, self.seq - count + 1, self.seq, header + self._data[: self._size])
        self._count = self._size = 0
        self.notable = []
        if self._capacity > _KEPT:
            self._allocate(_KEPT)
        return chunk

    def _open(self) -> None:
        if not self._count:
            self._touched.append(self)
        self._count += 1

    def _key(self) -> None:
        self._data[self._map_at] += 1  # The map's length, which stays below 16 and so within its first byte.
        self._put(self._keys[self._field])
        self._field += 1

    def _put(self, piece: bytes) -> None:
        """Always leaves room for one number more."""
        length, at = len(piece), self._size
        if at + length + 9 > self._capacity:
            self._allocate(2 * (at + length + 9))
        data, source = self._data, piece
        for offset in range(length):
            data[at + offset] = source[offset]
        self._size = at + length

    def _allocate(self, capacity: int) -> None:
        """When compiled, `_data` is a bare pointer into `_buffer`, which keeps the memory alive."""
        buffer = bytearray(capacity)
        if self._size:
            buffer[: self._size] = self._data[: self._size]
        self._buffer = buffer
        self._data: bytearray = buffer
        self._capacity = capacity

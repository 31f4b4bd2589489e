# cython: overflowcheck=False, boundscheck=False, wraparound=False
# distutils: extra_compile_args = -fpeel-loops
"""A numbered stream of events, one for each account and market, kept as the MessagePack that will be sent.

`emit` takes any event. The few that nearly every command causes are instead written field by field,
which gives the same bytes much sooner, because no object is made.
"""

from typing import Any

import msgspec

from matchgate.protocol.codec import encode

_MAX_FIELDS = 15  # With the tag, the most that a map can count in its first byte.
_SLACK = 17 * _MAX_FIELDS + 8
_HEADER_ROOM = 8
_SMALL = 512
_KEPT = 4096


class Chunk(msgspec.Struct, array_like=True, gc=False):
    """Events `first` to `last` of one stream, as a frame. Journals store it by position."""

    name: str
    first: int
    last: int
    events: bytes


class Layout:
    """An event type's tag, ready encoded, and each field's name as one machine word with its length."""

    def __init__(self, event_type: Any) -> None:
        keys = [encode(name) for name in event_type.__struct_fields__]
        assert len(keys) < _MAX_FIELDS and max(map(len, keys)) <= 8
        keys += [b""] * (_MAX_FIELDS - len(keys))
        self.head = encode({"type": event_type.__struct_config__.tag})
        self.words = [int.from_bytes(key.ljust(8, b"\0")) for key in keys]
        self.lengths = [len(key) for key in keys]


class Stream:
    """`notable` has a copy of the pending events that are worth reading without the rest."""

    def __init__(self, name: str, touched: "list[Stream]") -> None:
        self.name = name
        self.packed_name = encode(name)
        self.seq = 0
        self.notable: list[Any] = []
        self._touched = touched
        self._count = self._size = self._map_at = self._field = 0
        self._layout: Any = None
        self._allocate(_SMALL)
        self._size = _HEADER_ROOM

    def next_seq(self) -> int:
        self.seq += 1
        return self.seq

    def emit(self, event: Any) -> None:
        """Add an event that has the number from `next_seq`."""
        self._open()
        piece = encode(event)
        self._put(piece)
        self.notable.append(piece)

    def note(self) -> None:
        """Make the event just written notable, as those given to `emit` are."""
        self.notable.append(bytes(self._data[self._map_at : self._size]))

    def begin(self, layout: Layout) -> None:
        """Start an event. Then give each field in the type's order; trailing defaults may be left out."""
        self._open()
        self._map_at, self._layout, self._field = self._size, layout, 0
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
        scale = (value > 0xFF) + (value > 0xFFFF) + (value >> 32 > 0)
        self._data[self._size] = 0xCC + scale
        self._size += value > 0x7F  # A smaller number needs no type byte, and overwrites it.
        self._word(value << 64 - (8 << scale), 1 << scale)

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
            self.nil()

    def nil(self) -> None:
        self.packed(b"\xc0")

    def text(self, value: str | None) -> None:
        """Leaves out None, which must be the field's default."""
        if value is None:
            self._field += 1
        else:
            self.packed(encode(value))

    def take(self) -> Chunk:
        """The array's header goes into the room left for it, just before the first event."""
        count, end = self._count, self._size
        length = 1 if count < 16 else 3 if count <= 0xFFFF else 5
        header = 0x90 + count if count < 16 else (0xDB + length // 2 << 8 * (length - 1)) + count
        self._size = 0
        self._word(header, _HEADER_ROOM)
        chunk = Chunk(self.name, self.seq - count + 1, self.seq, bytes(self._data[_HEADER_ROOM - length : end]))
        self._count = 0
        if self._capacity > 8 * end + _KEPT:
            self._allocate(_KEPT)
        return chunk

    def _open(self) -> None:
        if not self._count:
            self._touched.append(self)
        self._count += 1

    def _key(self) -> None:
        self._data[self._map_at] += 1
        self._word(self._layout.words[self._field], self._layout.lengths[self._field])
        self._field += 1

    def _word(self, word: int, length: int) -> None:
        """Keep the first `length` bytes. All eight are written, which compiles to one instruction."""
        data, at = self._data, self._size
        for place in range(8):
            data[at + place] = word >> 56 - 8 * place & 0xFF
        self._size = at + length

    def _put(self, piece: bytes) -> None:
        """Always leaves room for a whole event of numbers, so that `_word` need not check."""
        length, at = len(piece), self._size
        if at + length + _SLACK > self._capacity:
            self._allocate(2 * (at + length + _SLACK))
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

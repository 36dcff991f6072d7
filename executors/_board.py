"""Seats for loky's workers: memory that all of them share, with a strip for each one's messages.

A strip is only appended to, and it outlives its worker. So a task that starts again in the same
seat finds the rounds that are over, and catches up with the others.
"""

import struct
import zlib
from typing import Any

from executors._seats import LEAVING, Seat
from executors._worker import this

STRIP_BYTES = 2**20
# Before a message: the number of its group of seats, its length and its checksum. So what an
# earlier group left, and what is half written, both count as not having come.
_HEADER = struct.Struct("<QII")


class BoardSeat(Seat):
    """A seat whose strip is full leaves, and its caller then starts a new group."""

    def __init__(self, board: Any, group: int, index: int, count: int) -> None:
        super().__init__(index, count)
        self._board, self._group = board, group
        self._next = [seat * STRIP_BYTES for seat in range(count)]

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_worker, (self._group, self._index, self._count)

    def __copy__(self) -> "BoardSeat":
        return BoardSeat(self._board, self._group, self._index, self._count)

    @property
    def is_behind(self) -> bool:
        return bool(self._peek(self._index))

    def _peek(self, seat: int) -> bytes | None:
        group, length, checksum = _HEADER.unpack_from(self._board, self._next[seat])
        if group != self._group:
            return None
        first = self._next[seat] + _HEADER.size
        message: bytes = self._board[first : first + length]
        return message if self._checksum(message) == checksum else None

    def _checksum(self, message: bytes) -> int:
        return zlib.crc32(message, zlib.crc32(self._group.to_bytes(8)))

    def _post(self, message: bytes) -> None:
        if self._peek(self._index) is None:
            at, end = self._next[self._index], (self._index + 1) * STRIP_BYTES
            if at + len(message) + 2 * _HEADER.size > end:
                message = LEAVING
            frame = _HEADER.pack(self._group, len(message), self._checksum(message)) + message
            self._board[at : at + len(frame)] = frame

    def _take(self, seat: int) -> bytes | None:
        if (message := self._peek(seat)) is not None:
            self._next[seat] += _HEADER.size + len(message)
        return message

    def _leave(self) -> None:
        while self.is_behind:
            self._take(self._index)
        self._post(LEAVING)


def _on_worker(group: int, index: int, count: int) -> BoardSeat:
    return BoardSeat(this.board, group, index, count)

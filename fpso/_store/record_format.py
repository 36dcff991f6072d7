"""Records and arrivals as bytes, for the journal and the checkpoint."""

import itertools
import json
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fpso._evaluate.constraints import Terms
from fpso._evaluate.record import Record

_FRAME = struct.Struct("<cII")  # the kind, the body's length, and its CRC-32
_RECORD = struct.Struct("<q4d5I")  # id, value, violation, two times, and five arrays' lengths
_FIRST_ARRIVAL = struct.Struct("<Q")


class Arrivals(NamedTuple):
    """The codes of an asynchronous run's arrivals, from number `first` onwards."""

    first: int
    codes: Sequence[int]


def encode(entries: Iterable[Record | Arrivals]) -> bytes:
    frames = [
        (b"R", _record(e)) if isinstance(e, Record) else (b"A", _arrivals(e)) for e in entries
    ]
    return b"".join(
        [_FRAME.pack(kind, len(body), zlib.crc32(body)) + body for kind, body in frames]
    )


def _record(r: Record) -> bytes:
    lengths = len(r.position), *(len(terms) for terms in (*r.own, *r.separate))
    terms = [*itertools.chain(*r.own, *r.separate)]
    rest = [r.status, r.phase, r.failures, r.message, r.folder, r.extras, *r.values]
    return b"".join(
        [
            _RECORD.pack(r.id, r.value, r.violation, r.started, r.ended, *lengths),
            r.position.astype("<f8", copy=False).tobytes(),
            struct.pack(f"<{len(terms)}d", *terms),
            json.dumps(rest).encode(),
        ]
    )


def _arrivals(arrivals: Arrivals) -> bytes:
    return _FIRST_ARRIVAL.pack(arrivals.first) + np.array(arrivals.codes, "<u4").tobytes()


def decode(data: bytes) -> Iterator[Record | Arrivals]:
    """The entries. Where the bytes are cut short or damaged, it raises ValueError."""
    offset = 0
    try:
        while offset < len(data):
            kind, length, checksum = _FRAME.unpack_from(data, offset)
            offset += _FRAME.size + length
            if zlib.crc32(body := data[offset - length : offset]) != checksum:
                raise ValueError("an entry's checksum is wrong")
            yield _arrivals_of(body) if kind == b"A" else _record_of(body)
    except (struct.error, TypeError) as error:
        raise ValueError(f"an entry is unreadable: {error!r}") from None


def _record_of(body: bytes) -> Record:
    id, value, violation, started, ended, d, *lengths = _RECORD.unpack_from(body)
    numbers = np.frombuffer(body, "<f8", d + sum(lengths), _RECORD.size).astype(float)
    rest = iter(numbers[d:].tolist())
    terms = [[*itertools.islice(rest, length)] for length in lengths]
    status, phase, failures, message, folder, extras, *values = json.loads(
        body[_RECORD.size + numbers.nbytes :]
    )
    return Record(
        id=id,
        position=numbers[:d],
        value=value,
        violation=violation,
        status=status,
        own=Terms(*terms[:2]),
        separate=Terms(*terms[2:]),
        extras=dict(extras),
        started=started,
        ended=ended,
        phase=phase,
        failures=tuple(failures),
        message=message,
        folder=folder,
        values=tuple(map(float, values)),
    )


def _arrivals_of(body: bytes) -> Arrivals:
    codes = np.frombuffer(body, "<u4", offset=_FIRST_ARRIVAL.size)
    return Arrivals(_FIRST_ARRIVAL.unpack_from(body)[0], codes.tolist())

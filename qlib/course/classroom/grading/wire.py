"""What passes between the judge and a student's kernel.

Requests are pickled, since the judge is trusted. Replies are JSON, from which only plain data is ever built.
"""

from __future__ import annotations

import base64
from collections import namedtuple
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import IO, Any

import numpy as np

MAX_REPLY_BYTES = 100_000_000
PLAIN_ARRAY_KINDS = "biufcUSmM"  # never "O": such an array holds pointers
COLLECTIONS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
KEPT: list[Any] = []  # in the kernel: the objects for which the judge holds a proxy


def kept(handle: int) -> Any:
    """What a proxy unpickles to, back in the kernel."""
    return KEPT[handle]


def send(stream: IO[bytes], message: bytes) -> None:
    stream.write(len(message).to_bytes(8) + message)
    stream.flush()


def receive(stream: IO[bytes], limit: float = float("inf")) -> bytes:
    header = stream.read(8)
    size = int.from_bytes(header)
    if len(header) < 8 or size > limit or len(message := stream.read(size)) < size:
        raise EOFError
    return message


def encode(value: Any, keep: Callable[[Any], Any]) -> Any:
    """Plain data as JSON. Any other object stays where it is, and `keep` returns a description of it."""
    if isinstance(value, np.ndarray | np.generic) and not isinstance(value, np.ma.MaskedArray):
        if value.dtype.kind in PLAIN_ARRAY_KINDS and value.dtype.itemsize:
            data = base64.b64encode(value.tobytes()).decode()
            return ["array", value.dtype.str, value.shape, data, isinstance(value, np.generic)]
        if value.dtype.kind == "O":
            return ["objects", value.shape, [encode(item, keep) for item in value.ravel()]]
    if value is None or isinstance(value, bool | float | str):
        return value
    if isinstance(value, int):
        return value if abs(value) < 2**64 else ["integer", hex(value)]  # Python refuses to print long decimals
    if isinstance(value, complex):
        return ["complex", value.real, value.imag]
    if isinstance(value, Fraction):
        return ["fraction", hex(value.numerator), hex(value.denominator)]
    if isinstance(value, Decimal):
        return ["decimal", str(value)]
    if isinstance(value, bytes):
        return ["bytes", value.hex()]
    if isinstance(value, range):
        return ["range", value.start, value.stop, value.step]
    if isinstance(value, dict):
        return ["dict", [[encode(key, keep), encode(item, keep)] for key, item in value.items()]]
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return ["named", value._fields, [encode(item, keep) for item in value]]
    for name, kind in COLLECTIONS.items():
        if isinstance(value, kind):
            return [name, [encode(item, keep) for item in value]]
    return ["kept", keep(value)]


def decode(data: Any, stand_in: Callable[[Any], Any]) -> Any:
    """The reverse of `encode`, with `stand_in` making a proxy for each object that stayed behind."""

    def each(items: list[Any]) -> list[Any]:
        return [decode(item, stand_in) for item in items]

    match data:
        case None | bool() | int() | float() | str():
            return data
        case ["array", str(kind), shape, content, scalar] if np.dtype(kind).kind in PLAIN_ARRAY_KINDS:
            array = np.frombuffer(base64.b64decode(content), kind).reshape(shape).copy()
            return array[()] if scalar else array
        case ["objects", shape, items]:
            return np.fromiter(each(items), dtype=object).reshape(shape)
        case ["integer", digits]:
            return int(digits, 16)
        case ["complex", real, imaginary]:
            return complex(real, imaginary)
        case ["fraction", numerator, denominator]:
            return Fraction(int(numerator, 16), int(denominator, 16))
        case ["decimal", str(digits)]:
            return Decimal(digits)
        case ["bytes", digits]:
            return bytes.fromhex(digits)
        case ["range", start, stop, step] if len(range(start, stop, step)) < MAX_REPLY_BYTES // 8:
            return range(start, stop, step)
        case ["dict", pairs]:
            return dict(map(each, pairs))
        case ["named", names, items]:
            return namedtuple("Answer", names, rename=True)(*each(items))
        case ["kept", description]:
            return stand_in(description)
        case [str(name), items] if name in COLLECTIONS:
            return COLLECTIONS[name](each(items))
    raise ValueError("the reply is not plain data")

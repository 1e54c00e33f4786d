"""Hypothesis strategies that damage a good file in small ways."""

import struct
import zlib

from hypothesis import strategies as st

_NASTY = [
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
    b"\0\0\xc0\x7f",
    b"\0\0\x80\xff",
    b"-",
    b"9",
    b"\n",
    b" ",
]


@st.composite
def mutations(draw, good, keep_length=False):
    data = bytearray(good)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.randoms(use_true_random=False)).randrange(len(data) + 1)
        piece = draw(st.sampled_from(_NASTY) | st.binary(min_size=1, max_size=2))
        how = "replace" if keep_length else draw(st.sampled_from(["replace", "replace", "insert", "delete", "cut"]))
        if how == "cut":
            del data[at:]
        else:
            data[at : at + len(piece) * (how != "insert")] = piece * (how != "delete")
    return bytes(data[: len(good)] if keep_length else data)


def resealed(data):
    """A stored file with its checksum made right, so that damage reaches the checks behind it."""
    return data[:12] + struct.pack("<I", zlib.crc32(data[24:])) + data[16:]

"""A digest of the whole file, after the end of its HDF5 data, where netCDF readers do not look.

HDF5 has no checksum on its chunk index or its heap. Damage there can give other numbers, or make
the library loop for ever, so the digest is checked before HDF5 sees the file.
"""

import hashlib
import os
from typing import BinaryIO

# What comes between the HDF5 data and the digest.
_MARK = b"\npcgam sha256 "
# The length of the mark and the digest together. SHA-256 has 64 hexadecimal digits.
_TRAILER_LENGTH = len(_MARK) + 64
# The file is hashed this many bytes at a time, so that it is never all in memory.
_BLOCK_SIZE = 2**20


def append_digest(file: BinaryIO) -> None:
    """End a file with the digest of all that is in it."""
    size = file.seek(0, os.SEEK_END)
    file.write(_MARK + _digest(file, end=size))


def has_sound_digest(file: BinaryIO) -> bool:
    """Tell whether the file ends in a digest, and raise ValueError if that does not match."""
    size = file.seek(0, os.SEEK_END)
    end_of_data = max(0, size - _TRAILER_LENGTH)
    file.seek(end_of_data)
    trailer = file.read()
    if not trailer.startswith(_MARK):
        return False
    if trailer != _MARK + _digest(file, end=end_of_data):
        raise ValueError("its digest does not match")
    return True


def _digest(file: BinaryIO, end: int) -> bytes:
    """Hash the bytes before `end`, and leave the file's position there."""
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, end, _BLOCK_SIZE):
        digest.update(file.read(min(_BLOCK_SIZE, end - start)))
    return digest.hexdigest().encode()

"""A digest of the whole file, after the end of its HDF5 data, where netCDF readers do not look.

HDF5 has no checksum on its chunk index or its heap. Damage there can give other numbers, or make
the library loop for ever, so the digest is checked before HDF5 sees the file.
"""

import hashlib
import os
from typing import BinaryIO

_MARK = b"\npcgam sha256 "
_LENGTH = len(_MARK) + 64
_BLOCK = 2**20


def append_digest(file: BinaryIO) -> None:
    """End a file with the digest of all that is in it."""
    file.write(_MARK + _digest(file, file.seek(0, os.SEEK_END)))


def has_sound_digest(file: BinaryIO) -> bool:
    """Tell whether the file ends in a digest, and raise ValueError if that does not match."""
    end = file.seek(max(0, file.seek(0, os.SEEK_END) - _LENGTH))
    trailer = file.read()
    if not trailer.startswith(_MARK):
        return False
    if trailer != _MARK + _digest(file, end):
        raise ValueError("its digest does not match")
    return True


def _digest(file: BinaryIO, end: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, end, _BLOCK):
        digest.update(file.read(min(_BLOCK, end - start)))
    return digest.hexdigest().encode()

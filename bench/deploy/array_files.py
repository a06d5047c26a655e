"""Reading numpy's .npy and .npz files, within a size limit and without running anything in them."""

import io
import zipfile
from typing import Any

import numpy as np

from instruments.errors import InputError, excerpt
from instruments.userfiles.text import StrPath, read_bytes

MAX_BYTES = 500_000_000


def read_arrays(path: StrPath) -> Any:
    """The array of an .npy file, or a dictionary of those of an .npz file."""
    data = read_bytes(path, MAX_BYTES)
    if not data.startswith((b"\x93NUMPY", b"PK")):
        raise InputError("is not a numpy file. Write it with numpy.save or numpy.savez.", path)
    try:
        if data.startswith(b"\x93NUMPY"):
            return np.load(io.BytesIO(data), allow_pickle=False)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES / 1e6:g} MB")
        with np.load(io.BytesIO(data), allow_pickle=False) as stored:
            return dict(stored)
    except Exception as error:  # zipfile, zlib and numpy each have their own errors.
        raise InputError(
            f"cannot be read as arrays ({excerpt(error, 120)}). Save plain numbers again.", path
        ) from error

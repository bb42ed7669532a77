"""A model's variables as an .npz file, which is read without trusting the sizes that it states."""

import io
import math
import zipfile

import jax
import numpy as np
from etils import epath
from flax import traverse_util

from ecgjax.network.network import Variables
from ecgjax.network.trees import flatten

_MAX_WEIGHT_BYTES = 2**33


def as_bytes(variables: Variables) -> bytes:
    content = io.BytesIO()
    arrays = {name: _storable(x) for name, x in flatten(variables).items()}
    np.savez(content, allow_pickle=False, **arrays)
    return content.getvalue()


def _storable(array: np.ndarray) -> np.ndarray:
    """NumPy's files know no bfloat16, which a user's model may keep its weights in."""
    return array.astype(np.float32) if array.dtype == jax.numpy.bfloat16 else array


def read(path: epath.Path) -> Variables:
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_WEIGHT_BYTES:
            raise ValueError("its weights unpack to more than 8 GiB")
        arrays = {
            name.removesuffix(".npy"): _read_array(archive.read(name))
            for name in archive.namelist()
        }
    return {"batch_stats": {}, "scaling": {}, **traverse_util.unflatten_dict(arrays, sep="/")}


def _read_array(content: bytes) -> np.ndarray:
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if math.prod(shape) * dtype.itemsize > len(content):  # NumPy would allocate it first.
        raise ValueError("an array promises more than its file holds")
    return np.load(io.BytesIO(content), allow_pickle=False)

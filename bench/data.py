"""Real data for evaluation. We may not ship it, so it is found through the FASC_DATA variable."""

import gzip
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


class MissingDataError(FileNotFoundError):
    """The data is not on this machine. The message is the reason to give for skipping."""


def data_path(name: str) -> Path:
    folder = os.environ.get("FASC_DATA")
    if not folder:
        raise MissingDataError(f"set FASC_DATA to a folder that holds {name}")
    path = Path(folder, name)
    if not path.exists():
        raise MissingDataError(f"{name} is not in FASC_DATA ({folder})")
    return path


def load_spectra(name: str) -> "sparse.csr_array":
    """Peak areas (n_samples, 600) of atofms_milwaukee, atofms_milwaukee_lowthr or fates_demo."""
    return sparse.csr_array(sparse.load_npz(data_path(f"{name}.npz")))


def load_mnist() -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The MNIST test set of LeCun, Cortes and Burges: pixels (10000, 784) and digits (10000,)."""
    images = _read_idx(data_path("t10k-images-idx3-ubyte.gz"))
    return images.reshape(len(images), -1), _read_idx(data_path("t10k-labels-idx1-ubyte.gz"))


def _read_idx(path: Path) -> NDArray[np.uint8]:
    content = gzip.decompress(path.read_bytes())
    if content[:3] != b"\x00\x00\x08":
        raise ValueError(f"{path} is not an IDX file of unsigned bytes")
    shape = np.frombuffer(content, ">u4", count=content[3], offset=4)
    return np.frombuffer(content, np.uint8, offset=4 + shape.nbytes).reshape(shape)

"""Labels and centres as CSV."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasc_gpu.io.atomic import atomic_write

_CHUNK_ROWS = 1 << 15
_DECIMALS = 8


def write_labels(path: Path, labels: NDArray[Any], similarities: NDArray[Any]) -> None:
    """Write `row,label,similarity` for each row, counting from 0."""
    with atomic_write(path) as file:
        file.write(b"row,label,similarity\n")
        for start in range(0, len(labels), _CHUNK_ROWS):
            stop = min(start + _CHUNK_ROWS, len(labels))
            file.write(_lines(np.arange(start, stop), labels[start:stop], similarities[start:stop]))


def write_centers(path: Path, centers: NDArray[Any], counts: NDArray[Any]) -> None:
    """Write `cluster,size` and the centre for each cluster, under the input's column numbers."""
    n_columns = centers.shape[1]
    line = b"%d,%d" + b",%.9g" * n_columns + b"\n"  # Nine digits give back the same float32.
    with atomic_write(path) as file:
        file.write(b"cluster,size" + b",%d" * n_columns % tuple(range(n_columns)) + b"\n")
        for cluster, (size, center) in enumerate(zip(counts, centers, strict=True)):
            file.write(line % (cluster, size, *center.tolist()))


def _lines(rows: NDArray[Any], labels: NDArray[Any], similarities: NDArray[Any]) -> bytes:
    """Format one character position at a time for all lines, which is several times faster than printf."""
    if not (np.abs(similarities) < 1e6).all():  # NaN, infinity, or too large for fixed point.
        cells = zip(rows.tolist(), labels.tolist(), similarities.tolist(), strict=True)
        return "".join(f"{row},{label},{value:.{_DECIMALS}f}\n" for row, label, value in cells).encode()
    fixed = _digits(np.rint(similarities.astype(np.float64) * 10**_DECIMALS), at_least=_DECIMALS + 1)
    comma, point, newline = (np.full(len(rows), character, np.uint8) for character in b",.\n")
    fixed.insert(-_DECIMALS, point)
    positions = np.array([*_digits(rows), comma, *_digits(labels), comma, *fixed, newline])
    return positions.T.tobytes().translate(None, b"\0")


def _digits(numbers: NDArray[Any], at_least: int = 1) -> list[NDArray[Any]]:
    """The sign and digits of whole numbers as ASCII, an array per position, with NUL for padding."""
    rest = np.abs(numbers)
    rest = rest.astype(np.min_scalar_type(int(rest.max())))  # Narrow integers divide faster.
    positions: list[NDArray[Any]] = []
    while len(positions) < at_least or rest.any():
        tens = rest // 10
        digit = (rest - 10 * tens).astype(np.uint8) + ord("0")
        positions.append(digit if len(positions) < at_least else digit * (rest > 0))
        rest = tens
    return [(numbers < 0) * np.uint8(ord("-")), *reversed(positions)]

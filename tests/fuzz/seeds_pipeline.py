"""Both kinds of .pkl, and the peak file of a FATES study."""

import tempfile
from pathlib import Path

from tests.io.savers import save_study

_TSI = (
    b"a.amz, 01/13/2024 03:04:05, none, 0.52, 1.1e-003, 2, "
    b"{(39.02, 50, 1.0, 8, 0), (-62.10, 9, 1.0, 3, 0)}, 52, 9\n"
    b"b.amz, 01/13/2024 03:04:09, none, 0.33, 1.0e-003, 0, {}, 0, 0\n"
)
_FATES = b"1, 1, 1, 39.02, 50, 8, 0, 1.0\n3, 1, 1, 22.99, 7.5, 4, 0, 1.0\n1, 0, 1, -62.1, 9, 3, 0, 1.0\n"

with tempfile.TemporaryDirectory() as _folder:
    _peaks = [[1, 1, 1, 39.02, 50, 8], [1, 2, 1, 22.99, 7, 4], [1, 1, 0, 62.1, 9, 3]]
    _study = save_study(Path(_folder), [[1, 1], [1, 2]], ["2024-01-13", "2024-01-14"], [0.5, 0.3], _peaks)
    COMPANIONS = {"fates": [(_study.name, _study.read_bytes())]}
    SEEDS = {
        "pkl": [("a.pkl", _TSI), ("a.pkl", _FATES)],
        "fates": [("PEAKMAT_a.bin", _study.with_name("PEAKMAT_a.bin").read_bytes())],
    }
ENTRIES = {"fates": "Data_a.mat"}

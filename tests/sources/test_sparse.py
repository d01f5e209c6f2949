import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.io.readers.numpy import read_array

X = np.array([[1, 0, 2, 0], [0, 0, 3, 4], [5, 6, 0, 0]], dtype=np.float32)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix])
@pytest.mark.parametrize("array", [X, 0 * X], ids=["peaks", "zeros"])
def test_every_layout_is_read(tmp_path, layout, kind, array):
    sparse.save_npz(tmp_path / "x.npz", kind(array).asformat(layout))
    np.testing.assert_array_equal(read_array(tmp_path / "x.npz").toarray(), array, strict=True)


@pytest.mark.parametrize(
    ("layout", "changes", "cause"),
    [
        ("csr", {"indices": [0, 2, 2, 4, 0, 1]}, "index 4 is outside 0 to 3"),
        ("csr", {"indices": [0, 2, 2, -1, 0, 1]}, "index -1"),
        ("csr", {"indices": [0.5, 2, 2, 3, 0, 1]}, "'indices' array has shape"),
        ("csr", {"indices": [0, 2]}, "same size"),
        ("csr", {"indptr": [0, 10**6, 4, 6]}, "offsets"),
        ("csr", {"indptr": [0, 10**6, 0, 0]}, "offsets"),
        ("csr", {"indptr": [0, 2, 4, 5]}, "offsets"),
        ("csr", {"indptr": [0, 6]}, "index pointer size"),
        ("csr", {"indptr": None}, "'indptr' array is missing"),
        ("csr", {"shape": [12]}, "expected 2-D"),
        ("csr", {"data": np.ones(6, complex)}, "complex128"),
        ("csr", {"format": "lil"}, "'lil' is unknown"),
        ("csc", {"indices": [0, 2, 2, 0, 1, 3]}, "index 3 is outside 0 to 2"),
        ("coo", {"shape": [2, 4]}, "index 2"),
        ("dia", {"offsets": [-2, -1, 0, 1, 2**40]}, "outside"),
        ("bsr", {"data": np.ones((6, 2, 2))}, "do not tile"),
    ],
)
def test_damage_is_refused(tmp_path, layout, changes, cause):
    path = tmp_path / "x.npz"
    sparse.save_npz(path, sparse.csr_array(X).asformat(layout))
    with np.load(path) as archive:
        parts = {**archive, **changes}
    np.savez(path, **{name: part for name, part in parts.items() if part is not None})
    with pytest.raises(ValueError, match=rf"x\.npz: not a valid sparse matrix: .*{cause}"):
        read_array(path)

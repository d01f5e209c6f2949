import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse
from scipy.io import savemat

import fasc_gpu
from tests.io.savers import ibw_bytes, itx_text, pxp_bytes, save_mat73, save_tofdaq

SAVERS = {
    "a.itx": lambda path, X, mz: path.write_text(itx_text({"X": X, "amus": mz})),
    "a.ibw": lambda path, X, mz: path.write_bytes(ibw_bytes("X", X, [(0, 1, ""), (1, 1, "")], ">")),
    "a.pxp": lambda path, X, mz: path.write_bytes(pxp_bytes({"X": X, "amus": mz})),
    "tofdaq.h5": lambda path, X, mz: save_tofdaq(path, X[None, :, None], mz),
    "a.npy": lambda path, X, mz: np.save(path, np.asfortranarray(X)),
    "a.npz": lambda path, X, mz: np.savez_compressed(path, X=X, mz=mz),
    "sparse.npz": lambda path, X, mz: sparse.save_npz(path, sparse.csc_array(X)),
    "v4.mat": lambda path, X, mz: savemat(path, {"X": X, "mz": mz}, format="4"),
    "v5.mat": lambda path, X, mz: savemat(path, {"X": X, "mz": mz}, do_compression=True),
    "v73.mat": lambda path, X, mz: save_mat73(path, {"X": X, "mz": mz}),
}
SHAPES = array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=6)
MATRICES = st.one_of(
    arrays("f8", SHAPES, elements=st.floats(-1e6, 1e6).filter(lambda x: x == 0 or abs(x) > 1e-6)),
    arrays("f4", SHAPES, elements=st.floats(1, 2**20, width=32)),
    arrays("u2", SHAPES),
)


@pytest.mark.parametrize("name", SAVERS)
@settings(derandomize=True, database=None, deadline=None, max_examples=8)
@given(X=MATRICES)
def test_what_is_written_is_read(tmp_path_factory, name, X):
    path, mz = tmp_path_factory.mktemp("round") / name, np.arange(1.0, X.shape[1] + 1)
    SAVERS[name](path, X, mz)
    found = fasc_gpu.read(path, orientation="rows")
    np.testing.assert_array_equal(found.spectra.toarray(), X)
    assert found.mz is None if name in ("a.npy", "sparse.npz") else list(found.mz) == list(mz)

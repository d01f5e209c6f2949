"""Seeds for Igor's and NumPy's files."""

import io

import numpy as np
from scipy import sparse

from tests.io.savers import ibw_bytes, itx_text, pxp_bytes

X = np.array([[1.0, 0, 2], [0, 3, 0]])
WAVES = {"Org_Specs": X, "amus": [12.0, 13, 14], "acsm_utc_time": [3.7e9, 3.8e9], "site": ["a", "b c"]}


def saved(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


SEEDS = {
    "igor": [
        ("acsm.itx", itx_text(WAVES).encode()),
        ("scaled.itx", itx_text({"w": X}, 'SetScale/I y 1,3,"amu", w; SetDimLabel 1, 0, a, w').encode()),
        ("one.itx", itx_text({"w": X[0]}, 'SetScale/P x 1,1,"", w').encode()),
        ("ions.itx", b"IGOR\rWAVES/D/N=2 mz43, 'mz 44'\rBEGIN\r1 2\r3 4\rEND\r"),
        ("scaled.ibw", ibw_bytes("w" * 32, X, [(3.7e9, 60, "dat"), (1, 1, "")], ">")),
        ("labelled.ibw", ibw_bytes("w", X, labels=["Fe", "Ti", "Al"])),
        ("acsm.pxp", pxp_bytes({"folder": WAVES})),
    ],
    "numpy": [
        ("a.npy", saved(np.save, X)),
        ("a.npz", saved(np.savez, X=X, mz=WAVES["amus"], time=np.array([0, 1], "M8[s]"), site=WAVES["site"])),
        ("csr.npz", saved(sparse.save_npz, sparse.csr_array(X), compressed=False)),
        ("coo.npz", saved(sparse.save_npz, sparse.coo_array(X), compressed=False)),
    ],
}

"""The patterns of ions that tell laser ablation of single particles from other mass spectrometry.

They are model-written. They lean on light ions, which drift leaves in their bins.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fasc_gpu.runtime.arrays import Array, Csr

_HIGHEST_MZ = 100
_MOST_ROWS = 20_000
_TRACE = 0.002
# Nitrate at -62 is left out, as chemical ionisation has it for a reagent. Sulfate may have drifted.
_ANIONS = (16, 17, 24, 26, 35, 36, 37, 42, 46, 48, 76, 79, 96, 97, 98, 99)


class Signatures(NamedTuple):
    """Each is a bool for each spectrum."""

    positive: Array  # it has any positive ion
    negative: Array
    cations: Array  # bare carbon, Na or K is strong, which electrons and proton transfer do not bring about
    metals: Array  # Mg, Al, Ca or Fe is strong, as it may be in a plasma too
    clusters: Array  # it has carbon or salt clusters, which a plasma would have broken into atoms
    anions: Array  # small inorganic or carbon anions are strong


def find_signatures(rows: Csr, mz: Array) -> Signatures:
    sizes = abs(rows[:: max(-(-rows.shape[0] // _MOST_ROWS), 1)].astype(np.float64))
    (plus, positive), (minus, negative) = (_shares(sizes, mz * sign) for sign in (1, -1))
    carbon = (plus[12] + plus[36] > 0.1) & (plus[12] > 0.01)
    # Beside as much of +37 or +41, +39 is a water cluster or a hydrocarbon.
    potassium = np.where(plus[39] > 2 * (plus[37] + plus[41]), plus[39], 0)
    # A plasma's argon gives +36 too, but with far more +40, and +81 with more +80.
    carbon_clusters = (plus[12] > _TRACE) & (plus[24] + plus[36] > _TRACE + plus[40] / 10)
    salt_clusters = (plus[23] > 0.1) & (plus[81] > plus[83]) & (plus[83] > _TRACE + plus[80] + plus[82])
    return Signatures(
        positive,
        negative,
        cations=carbon | (plus[23] + potassium > 0.2),
        metals=plus[[24, 27, 40, 56]].sum(axis=0) > 0.3,
        clusters=carbon_clusters | salt_clusters,
        anions=minus[list(_ANIONS)].sum(axis=0) > 0.4,
    )


def _shares(sizes: Csr, masses: Array) -> tuple[Array, Array]:
    """For masses above 0: each nominal mass's share, as (masses, rows), and which rows have any signal."""
    columns = np.flatnonzero(masses > 0)
    nominal = np.minimum(np.floor(masses[columns] + 0.5), _HIGHEST_MZ + 1).astype(np.intp)
    fold = sparse.csr_array((np.ones(len(columns)), (columns, nominal)), (len(masses), _HIGHEST_MZ + 2))
    areas = (sizes @ fold).toarray().T
    totals = areas.sum(axis=0)
    return areas / np.where(totals > 0, totals, 1), totals > 0

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from fasc_gpu.campaign import merges
from fasc_gpu.campaign.steps import run_analysis
from fasc_gpu.sources.axis import parse_axis

SOOT = {12: 50, 36: 80}
KINDS = {
    "sulfate": SOOT | {-26: 10, -97: 90},
    "drifted sulfate": SOOT | {-26: 10, -98: 90},
    "no anions": SOOT,
    "K": {23: 10, 39: 93, 41: 7, -62: 50},
    "Ca": {23: 10, 40: 97, 42: 1, 44: 2, 56: 10, -62: 50},
    "Na": {23: 90, -46: 50},
    "Mg": {24: 79, 25: 10, 26: 11, -46: 50},
    "chloride": {81: 50, -35: 75, -37: 25},
    "drifted chloride": {81: 50, -36: 75, -38: 25},
}


def analyzed(inputs, folder, **options):
    return run_analysis(
        inputs, folder, None, 3, False, {"backend": "numpy", **options}, "", lambda line: None
    )


def test_drift_makes_twins_and_neighbouring_elements_do_not(tmp_path):
    rows = pd.DataFrame(list(KINDS.values()) * 2).fillna(0)
    campaign = analyzed(rows, tmp_path / "out", align=False)
    labels = dict(zip(KINDS, campaign.result.labels.tolist(), strict=False))
    campaign.assign([labels["sulfate"]], "soot")
    table, names = campaign.table("merges"), {label: name for name, label in labels.items()}
    found = {frozenset([names[p.cluster_a], names[p.cluster_b]]): p for p in table.itertuples()}
    twins = [{"sulfate", "drifted sulfate"}, {"chloride", "drifted chloride"}]
    halves = [{"sulfate", "no anions"}, {"drifted sulfate", "no anions"}]
    assert found.keys() == set(map(frozenset, twins + halves))
    assert (table.index.name, table["twins"].tolist()) == ("pair", [True, True, False, False])
    assert table["negative"].isna().tolist() == [False, False, True, True]

    pair = found[frozenset(twins[0])]
    is_first = pair.cluster_a == labels["sulfate"]
    assert (pair.positive, pair.negative) == pytest.approx((1, 1))
    assert (pair.shift_positive, pair.shift_negative) == (0, 1 if is_first else -1)
    assert (pair.type_a, pair.type_b)[:: 1 if is_first else -1] == ("soot", "unclassified")
    assert "drift" in pair.why


@pytest.mark.parametrize(("tau", "n_pairs"), [(0.9, 1), (0.5, 0)])
def test_without_mz_whole_spectra_are_compared_and_never_shifted(tmp_path, tau, n_pairs):
    rows = np.repeat([[5, 0, 0, 0], [4, 3, 0, 0], [0, 0, 4, 0], [0, 0, 0, 4]], 2, axis=0)
    table = analyzed(rows, tmp_path / "out", tau_intra=tau).table("merges")
    assert table["positive"].tolist() == pytest.approx([0.8] * n_pairs)
    assert table["negative"].isna().all()
    assert not table["twins"].any()


def plain_match(a, b, masses):
    """Tries every bin as the first that moves."""
    if not (a.any() and b.any()):
        return np.nan, 0
    a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
    best = a @ b, 0
    for light, heavy, shift in ((a, b, 1), (b, a, -1)):
        starts = np.flatnonzero(light[:-1])
        cosines = {s: np.insert(light, s, 0)[:-1] @ heavy for s in starts[::-1]}
        start = max(cosines, key=lambda s: round(cosines[s], 12))
        main = max(range(start, len(a) - 1), key=lambda j: light[j] * heavy[j + 1])
        rest = np.array([j for j in range(start, len(a) - 1) if abs(j - main) > 1], int)
        x, y = light[rest], heavy[rest + 1]
        together = x @ y > merges.ALIKE * np.linalg.norm(x) * np.linalg.norm(y)
        gains = cosines[start] >= a @ b + merges.LEAST_GAIN and cosines[start] > best[0]
        if gains and (together or masses[main] >= merges.LONE_PEAK_MZ):
            best = cosines[start], shift
    return best


@pytest.mark.parametrize(("most", "bound_columns"), [(200, 512), (12, 512), (12, 8)])
def test_the_pairs_are_those_of_a_plain_computation(monkeypatch, most, bound_columns):
    for name, value in (("_BOUND_COLUMNS", bound_columns), ("_BOUND_CELLS", 100)):
        monkeypatch.setattr(merges, name, value)
    rng, mz = np.random.default_rng(most + bound_columns), parse_axis("1:100,-1:-100")
    kinds = rng.exponential(size=(3, 2, 100)) ** 2 * (rng.random((3, 2, 100)) < 0.07)
    spectra = kinds[rng.integers(3, size=24)] * rng.lognormal(0, 0.5, (24, 2, 100))
    for half in spectra.reshape(-1, 100):
        half[:] = np.insert(half, rng.integers(100), 0)[:-1] * (rng.random() < 0.85)
    spectra[5] = 0

    expected = []
    for a, b in combinations(range(24), 2):
        cosines, shifts = zip(*map(plain_match, spectra[a], spectra[b], [mz[:100]] * 2), strict=True)
        if not np.isnan(cosines).all():
            same = np.array_equal(spectra[a].any(axis=1), spectra[b].any(axis=1))
            expected.append((np.nanmin(cosines) * (1 if same else merges.ONE_SIDED), a, b, *cosines, *shifts))
    expected = sorted((line for line in expected if line[0] >= merges.LEAST_LISTED), reverse=True)[:most]

    pairs = merges.Pairs(merges.polarities(spectra.reshape(24, -1), mz)).best(most)
    found = [(*p[:3], *(m.similarity for m in p.matches), *(m.shift for m in p.matches)) for p in pairs]
    assert len(found) >= 12
    assert np.any(np.array(found)[:, -2:])
    np.testing.assert_allclose(found, expected)

import hashlib

import numpy as np
import pytest

from fasc_gpu.io import alignment, ions

# Potassium with sodium and sulfate, soot, and sea salt, as {m/z: area}.
KINDS = [
    {22.99: 30, 38.964: 100, 40.962: 7, 112.9: 3, -45.993: 40, -61.988: 70, -96.96: 100, -88.988: 5},
    {12.0: 60, 24.0: 30, 36.0: 100, 48.0: 40, 60.0: 30, -24.0: 70, -36.0: 60, -48.0: 100, -60.0: 20},
    {22.99: 100, 45.98: 10, 61.975: 8, 80.949: 20, -15.995: 20, -34.969: 100, -36.966: 32, -92.928: 9},
]


def particles(n_rows, drift=1.0):
    """Rows, true m/z, drifted m/z and areas. Arithmetic alone makes them, so they are the same anywhere."""
    listed = [(row, mz, area) for row in range(n_rows) for mz, area in KINDS[row % 3].items()]
    rows, true, areas = map(np.array, zip(*listed, strict=True))
    side = 2 * rows + (true < 0)
    stretch, shift = drift * (side * 37 % 101 - 50) / 5000, drift * (side * 11 % 41 - 20) / 1000
    root = np.sqrt(np.abs(true)) * (1 + stretch) + shift
    return rows, true, np.copysign(root * root, true), areas * 1.0


def aligned(rows, mz, areas, chosen=None, n_threads=1):
    rows, mz = np.asarray(rows), np.asarray(mz, float)
    return alignment.fit(rows, mz, np.asarray(areas, float), rows.max() + 1, chosen, n_threads).apply(
        rows, mz
    )


def test_drift_is_undone():
    rows, true, mz, areas = particles(300)
    assert np.mean(np.rint(mz) == np.rint(true)) < 0.6
    assert np.mean(np.rint(aligned(rows, mz, areas)) == np.rint(true)) > 0.99


def test_the_bits_are_the_same_on_every_machine_and_in_every_release():
    rows, _, mz, areas = particles(60)
    assert (
        hashlib.sha256(aligned(rows, mz, areas).astype("<f8").tobytes()).hexdigest()[:16]
        == "64eb70e16fb6d085"
    )


def test_a_particle_depends_on_no_other_and_on_no_order(monkeypatch):
    rng = np.random.default_rng(0)
    rows, mz = rng.integers(40, size=1500), rng.uniform(-120, 120, 1500).round(1)  # with ties of every kind
    areas = rng.integers(-1, 6, 1500)
    whole, order = aligned(rows, mz, areas), rng.permutation(1500)
    assert (whole != mz).any()
    monkeypatch.setattr(alignment, "_TASK_ROWS", 7)
    assert np.array_equal(aligned(39 - rows[order], mz[order], areas[order], n_threads=3), whole[order])
    for one in (rows == row for row in range(10)):
        assert np.array_equal(aligned(0 * rows[one], mz[one], areas[one]), whole[one])


def test_the_search_finds_the_best_of_the_grid():
    rng = np.random.default_rng(1)
    rows, mz, areas = rng.integers(6, size=200), rng.uniform(-400, 400, 200), rng.lognormal(0, 2, 200)
    tables, (sides, peaks) = alignment._tables(None), alignment._strongest(rows, mz, areas)
    stretch, shift = (
        grid.ravel() for grid in np.meshgrid(alignment._STRETCHES, alignment._SHIFTS, indexing="ij")
    )
    steps = np.rint((1 + stretch[:, None]) / alignment._STEP * peaks.root) + np.rint(
        shift[:, None] / alignment._STEP
    )
    odds = tables.odds[steps.astype(int) + peaks.table] * peaks.weight
    cost = np.rint(alignment._UNIT**2 * alignment._cost(stretch, shift))
    best = [np.argmax(odds[:, peaks.spectrum == i].sum(axis=1) - cost) for i in range(len(sides))]
    assert np.array_equal(alignment._search(peaks, tables), [stretch[best], shift[best]])


@pytest.mark.parametrize(
    "mz",
    [
        list(KINDS[0]),
        [21.022, 33.033, 59.049],  # accurate, though none is a listed ion
        [57.935, 106.905],
        [-98, -36],  # rounded already
        [0.2, -0.3, 512.4, 99_999.5],  # beyond the evidence
    ],
)
def test_what_needs_no_correction_keeps_its_bits(mz):
    assert aligned([0] * len(mz), mz, np.arange(len(mz), 0, -1)).tolist() == mz


def test_a_profile_counts_as_its_summits():
    mz = np.arange(10, 110, 0.05)
    centres = (np.sqrt([22.99, 38.964, 55.935]) * 1.009) ** 2
    values = np.exp(-(((mz[:, None] - centres) / 0.15) ** 2)) @ [30, 100, 10]
    found = aligned(np.zeros(len(mz), int), mz, values)
    assert np.interp(centres, mz, found) == pytest.approx([23, 39, 56], abs=0.15)


def test_the_users_ions_replace_the_list():
    assert np.rint(aligned([0], [-98.45], [1])) == -97
    assert np.rint(aligned([0], [-98.45], [1], (-99.0,))) == -99


def test_formulas_and_the_ion_that_is_kept_back_as_a_check():
    formulas = ["C12", "HSO4", "Na237Cl", "H34SO4", "CaOH", "206Pb"]
    assert list(map(ions.mass_of, formulas)) == [144.0, 96.96, 82.946, 98.956, 56.966, 205.974]
    for formula in " ".join(ions._FORMULAS.values()).split():
        assert "".join(map("".join, ions._ATOM.findall(formula))) == formula
    assert [odds for mass, odds in ions.expected_ions(-1, 100, None) if round(mass) in (89, 90)] == [0, 0]


def test_real_particles(real_data):
    from bench.experiments import Settings
    from bench.experiments import alignment as experiment

    settings = Settings(False, 1)
    figures = [
        *experiment._ambient(real_data / "atofms_milwaukee_peaks.csv.gz", settings),
        *experiment._sea_spray(real_data / "fates_study", settings),
    ]
    judged = [f for f in figures if f.target and "a second" not in f.name and not f.name.endswith(", all")]
    assert [figure.met for figure in judged] == [True] * 5, judged


def test_the_false_peak_before_a_saturated_one_is_not_taken_for_an_ion():
    """Otherwise sodium would pass for magnesium, and potassium for calcium."""
    found = aligned([0] * 3, [22.3, 23.3, 39.4], [300, 1000, 50])
    assert np.rint(found[1:]).tolist() == [23, 39]

import dataclasses
import re
import subprocess
import sys
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import fasc_gpu
from fasc_gpu import plot
from fasc_gpu.analysis.mirror import draw_peaks
from fasc_gpu.analysis.peaks import Axis, find_peaks, reaches
from fasc_gpu.analysis.style import percent

pytestmark = pytest.mark.filterwarnings("ignore:.*empty polarity:UserWarning")


@pytest.fixture(scope="module")
def result():
    X, _ = fasc_gpu.datasets.make_spectra(1500)
    return fasc_gpu.cluster(X, similarity="dual-cosine", backend="numpy")


@pytest.fixture
def ax():
    return Figure((5, 2.4)).add_subplot()


def texts(ax):
    return [text.get_text() for text in ax.texts]


def one_cluster(peaks, **options):
    X = np.zeros((2, 200))
    X[:, list(peaks)] = list(peaks.values())
    return fasc_gpu.cluster(X, backend="numpy", **options)


@pytest.mark.parametrize(
    ("peaks", "polarity"),
    [
        ({38: 9, 40: 0.6, 161: 2, 145: 1}, None),
        ({138: 9, 140: 0.6, 61: 2, 45: 1}, (range(100, 200), range(100))),
    ],
)
def test_polarities_are_mirrored_on_an_assumed_axis(ax, peaks, polarity):
    assert plot.spectrum(one_cluster(peaks, similarity="dual-cosine", polarity=polarity), 0, ax=ax) is ax
    assert [line.get_xydata()[1].tolist() for line in ax.lines[:2]] == [[39, 1], [62, -1]]
    assert {"K⁺\n39", "62\nNO₃⁻"} <= set(texts(ax))
    assert "assumed" in ax.get_xlabel()


def test_a_known_axis_is_used_and_cosine_keeps_the_ratio_of_polarities(ax):
    result = dataclasses.replace(one_cluster({3: 2, 123: 4}), mz=np.arange(-100.0, 100))
    plot.spectrum(result, 0, ions=False, ax=ax)
    np.testing.assert_allclose([line.get_xydata()[1] for line in ax.lines[:2]], [[23, 1], [97, -0.5]], 1e-5)
    assert (ax.get_xlabel(), texts(ax)[-2:]) == ("m/z", ["23", "97"])


def test_plain_columns_get_no_ion_names(ax):
    plot.spectrum(one_cluster({39: 1}), 0, ax=ax)
    assert (ax.get_xlabel(), texts(ax)) == ("Column", ["39"])


def test_peak_labels_do_not_overlap(result):
    figure = Figure((10, 14))
    axes = plot.atlas(result, axes=figure.subplots(6, 2))
    figure.draw_without_rendering()
    for ax in axes.flat:
        boxes = [text.get_window_extent() for text in ax.texts]
        assert len(boxes) >= 7
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2)), ax.get_title("left")


def test_the_census_accounts_for_every_row(result, ax):
    plot.census(result, clusters=[2, 0], ax=ax)
    counts = [*result.counts[[2, 0]], np.delete(result.counts, [2, 0]).sum(), (result.labels < 0).sum()]
    assert [bar.get_width() for bar in ax.containers[0]] == pytest.approx(np.array(counts) / 15)
    assert sum(float(text[:-1]) for text in texts(ax) if text.endswith("%")) == pytest.approx(100, abs=0.2)


def test_a_cluster_keeps_its_colour_when_some_are_picked(result):
    n, picked = len(result.labels), [4, 1, 10, 11]
    X = np.ones((n, 600), np.float32)
    details = plot.collect(result, X, times=np.arange(n).astype("M8[s]"), sizes=np.linspace(1, 2, n))
    census, times, sizes = Figure().subplots(3)
    bars = plot.census(result, ax=census).containers[0]
    expected = [to_hex(bars[cluster].get_facecolor()) for cluster in picked]
    for ax in (
        plot.times(details, clusters=picked, ax=times),
        plot.sizes(details, clusters=picked, ax=sizes),
    ):
        assert [to_hex(layer.get_facecolor()) for layer in ax.patches] == expected
        assert len({(layer.get_facecolor(), layer.get_hatch()) for layer in ax.patches}) == len(picked)


def test_named_columns_are_drawn_as_text():
    names = ("Fe", r"$\nosuch$", "Al")
    result = dataclasses.replace(fasc_gpu.cluster([[1, 9, 0]] * 2, backend="numpy"), names=names)
    census, spectrum = Figure().subplots(2)
    assert r"$\nosuch$  Fe" in texts(plot.census(result, ax=census))
    assert texts(plot.spectrum(result, 0, ax=spectrum)) == [r"$\nosuch$", "Fe"]
    assert tuple(label.get_text() for label in spectrum.get_xticklabels()) == names
    spectrum.figure.draw_without_rendering()


@pytest.mark.parametrize(("transform", "named"), [(None, True), ("sqrt", True), ("log1p", False)])
def test_isotope_ratios_are_judged_before_the_transform(ax, transform, named):
    result = one_cluster(
        {55: 1000, 53: 63}, similarity="dual-cosine", missing_polarity="match", transform=transform
    )
    assert ("Fe⁺\n56" in texts(plot.spectrum(result, 0, ax=ax))) == named


def test_any_spectrum_can_be_drawn(ax):
    axis = Axis(np.array([39.0, 41, -46, -62]))
    peaks = find_peaks(axis, np.array([100, 7, 1, 2]))
    draw_peaks(ax, axis, peaks, r"$\nosuch$", (0, 70), "red").figure.draw_without_rendering()
    assert [line.get_xydata()[1].tolist() for line in ax.lines[:2]] == [[39, 1], [62, -1]]
    assert ax.get_title("left") == r"$\nosuch$"


def test_a_heavy_spectrum_does_not_squeeze_the_light_ones():
    limits = reaches(Axis(np.arange(1.0, 401)), np.eye(400)[[22, 38, 96, 379]] + np.eye(400)[11])
    assert limits[0] == limits[1] == limits[2]
    assert 97 < limits[0][1] < 120
    assert limits[3][1] > 380


def test_the_sweep_is_drawn_in_order_of_threshold(ax):
    X = np.repeat([[1, 0], [0.8, 0.6], [0, 1]], [5, 4, 1], axis=0)
    plot.sweep(fasc_gpu.sweep(X, [0.9, 0.7], backend="numpy"), ax=ax)
    drawn = [line.get_xydata() for line in ax.lines]
    np.testing.assert_allclose(drawn, [[[0.7, 90], [0.9, 90]], [[0.7, 90], [0.9, 50]]])
    assert [label.get_text() for label in ax.child_axes[0].get_xticklabels()] == ["1", "2"]


def test_blending_shows_the_centres_similarities_and_close_pairs(ax):
    X = np.repeat([[0, 0, 1], [1, 0, 0], [0.8, 0.6, 0]], [2, 4, 3], axis=0)
    result = fasc_gpu.cluster(X, tau_intra=0.95, tau_inter=0.95, backend="numpy")
    plot.blending(dataclasses.replace(result, params=result.params | {"tau_intra": 0.7}), ax=ax)
    np.testing.assert_allclose(ax.images[0].get_array().compressed(), [0.8, 0, 0], atol=1e-5)
    assert ax.collections[0].get_offsets().tolist() == [[0, 1]]


def test_a_histogram_holds_its_clusters_rows(result, ax):
    counts, edges, _ = plot.similarities(result, 1, ax=ax).patches[0].get_data()
    assert counts.tolist() == np.histogram(result.similarities[result.labels == 1], edges)[0].tolist()


def test_text_is_never_mathtext(ax):
    embedded = SimpleNamespace(points=np.eye(2), labels=[0, -1], centers=np.ones((1, 2)), method=r"$\nosuch$")
    plot.embedding(embedded, ax=ax).figure.draw_without_rendering()
    assert (ax.get_xlabel(), texts(ax)) == (r"$\nosuch$ 1", ["0"])


@pytest.mark.parametrize("cluster", [-1, 999, 0.5])
def test_an_unknown_cluster_is_refused(result, ax, cluster):
    with pytest.raises(ValueError, match="There is no cluster"):
        plot.spectrum(result, cluster, ax=ax)


def test_shares_keep_their_digits():
    assert [*map(percent, (0, 1.2e-6, 0.005, 0.25, 0.9999, 1))] == [
        *("0%", "0.00012%", "0.50%", "25.0%", ">99.9%", "100%")
    ]


@pytest.mark.slow
def test_the_manuals_code_runs_and_leaves_matplotlib_as_it_was(tmp_path):
    root = Path(__file__).parents[2]
    page = (root / "docs/reference/figures.md").read_text("utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.S))
    code = code.replace("20_000", "2_000").replace("cluster(X,", "cluster(X, backend='numpy',")
    before = f"import sys; sys.path.insert(0, {str(root)!r})\n"
    before += "import matplotlib; matplotlib.use('agg'); before = dict(matplotlib.rcParams)\n"
    after = "assert dict(matplotlib.rcParams) == before"
    subprocess.run([sys.executable, "-c", before + code + after], cwd=tmp_path, check=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["demo.png", "report.html"]

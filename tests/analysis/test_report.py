import dataclasses
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest

import fasc_gpu
from bench.browser import find_chromium
from fasc_gpu.analysis import report
from fasc_gpu.analysis.details import collect
from fasc_gpu.analysis.python_call import python_call
from fasc_gpu.analysis.report import write_report
from tests.checks import assert_opens_offline_and_silent

pytestmark = pytest.mark.filterwarnings("ignore:.*(empty polarity|No cluster formed):UserWarning")

MARKUP = '</li><script>console.error("ran")</script><img src="missing.png"> &amp; $x_$'
SMALL = np.repeat(np.eye(4) + 0.01, [4, 3, 1, 1], axis=0)


def cluster(X, **options):
    return fasc_gpu.cluster(X, backend="numpy", **options)


def everything(result, X, **more):
    rng, n = np.random.default_rng(0), len(result.labels)
    points, centers = rng.normal(size=(min(n, 5000), 2)), rng.normal(size=(len(result.counts), 2))
    embedding = SimpleNamespace(points=points, labels=result.labels[:5000], centers=centers, method=MARKUP)
    times, sizes = np.arange(n).astype("M8[s]"), np.linspace(0.1, 3, n)
    return collect(result, X, times=times, sizes=sizes, embedding=embedding, **more)


@pytest.fixture
def page():
    if (browser := find_chromium()) is None:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=browser).new_page(offline=True)


@pytest.mark.slow
def test_in_a_browser_it_is_offline_silent_and_shows_markup_as_text(tmp_path, page):
    X, _ = fasc_gpu.datasets.make_spectra(600)
    result, path = cluster(X, similarity="dual-cosine", max_clusters=4), tmp_path / "report.html"
    name = "<b>odd\udcff.csv"
    write_report(path, result, everything(result, X, inputs=[name], notes=[f"metadata: {MARKUP}"]))
    assert_opens_offline_and_silent(page, path)
    text = page.inner_text("body")
    for expected in (MARKUP, r"<b>odd\udcff.csv", "max_clusters=4", np.__version__, "budget of 4 clusters"):
        assert expected in text
    assert page.locator("script, b").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 8
    assert page.locator("tbody tr").count() == 4


@pytest.mark.slow
def test_it_is_under_10_mb_at_1000_clusters_and_ten_million_rows(tmp_path):
    rng, n = np.random.default_rng(0), 10_000_000
    centers = rng.random((1000, 600)) ** 8  # far more visible peaks than real centres have
    small = cluster(centers.repeat(2, axis=0), similarity="dual-cosine", init=centers, max_clusters=1000)
    assert len(small.counts) == 1000
    rows = {"labels": np.resize(small.labels, n), "similarities": rng.uniform(0.7, 1, n)}
    result = dataclasses.replace(small, counts=small.counts * 5000, **rows)
    write_report(tmp_path / "r", result, everything(result, np.broadcast_to(centers[0], (n, 600))))
    html = (tmp_path / "r").read_bytes()
    assert html.count(b"<tr>") == 1001
    assert len(html) < 10e6


def minus_distance(a, b):
    return -np.abs(a[:, None] - b).sum(axis=2)


@pytest.mark.parametrize(
    ("X", "options", "expected"),
    [
        (SMALL, {"min_support": 5}, "It found no clusters"),
        (np.ones((2, 1)), {}, "<dd>100%</dd>"),
        (SMALL - 0.5, {"similarity": minus_distance, "tau_intra": -1, "tau_inter": -1}, "minus_distance"),
        (SMALL, {"similarity": "entropy", "transform": "sqrt", "tau_intra": 1}, "after the sqrt transform"),
    ],
)
def test_unusual_results_alone(tmp_path, X, options, expected):
    write_report(tmp_path / "r", cluster(X, **options))
    assert expected in (tmp_path / "r").read_text("utf-8")


def test_what_was_left_out_stands_at_the_top_and_names_stay_text(tmp_path):
    result = dataclasses.replace(cluster(SMALL, max_clusters=1), names=("<b>Fe", "Ti", "Al", "Mn"))
    write_report(tmp_path / "r", result, collect(result, SMALL, notes=[f"note {n}." for n in range(10)]))
    top, rest = (tmp_path / "r").read_text("utf-8").split("<nav>")
    for expected in ("5 rows (55.6%) joined no cluster", "budget of 1 cluster is full", "note 7.", "2 more"):
        assert expected in top
    for expected in ("note 9.", "no plot by time", "--size-column", "&lt;b&gt;Fe"):
        assert expected in rest
    assert "<b>" not in rest


def test_the_users_matplotlib_settings_change_nothing(tmp_path):
    result = cluster(SMALL, min_support=5)
    details = everything(result, SMALL)
    write_report(tmp_path / "a", result, details)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "timezone": "Asia/Tokyo"}):
        write_report(tmp_path / "b", result, details)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_failure_leaves_the_old_report(tmp_path, monkeypatch):
    (path := tmp_path / "r").write_text("old")
    monkeypatch.setattr(report, "_census", lambda result: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_report(path, cluster(SMALL))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_printed_call_repeats_the_run():
    result = cluster(
        SMALL, similarity="dual-cosine", polarity=([3, 2], [0, 1]), max_clusters=[1, 3], rule="sf"
    )
    scope = {"fasc_gpu": SimpleNamespace(cluster=cluster), "X": SMALL}
    exec(python_call(result), scope)
    assert scope["result"].params == result.params

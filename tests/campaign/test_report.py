import html
import re

import numpy as np
import pandas as pd
import pytest

from fasc_gpu.campaign import export, figures, tables
from fasc_gpu.campaign.applying import run_apply
from fasc_gpu.campaign.report import diagnostics
from tests.analysis.test_report import MARKUP, page  # noqa: F401
from tests.campaign.conftest import analyze, make_table
from tests.checks import assert_opens_offline_and_silent

PLAIN = {"similarity": "cosine", "missing_polarity": "outlier", "min_support": 2}


@pytest.fixture
def quickly(monkeypatch):
    """Writes a report with blank figures, as drawing them takes nearly all of the time."""
    blank = figures.Picture(b"<svg/>", (1, 1))
    monkeypatch.setattr(figures, "as_picture", lambda view, name, **options: blank)
    monkeypatch.setattr(diagnostics, "picture_of", lambda figure: blank)
    return lambda campaign: sections(campaign.write())


def sections(path):
    """The text of each by its title, and that of the opening under "top"."""
    parts = ["top", *re.split("<h2>(.*?)</h2>", path.read_text("utf-8").split("</head>")[1])]
    bodies = (" ".join(html.unescape(re.sub("<.*?>", " ", body)).split()) for body in parts[1::2])
    return dict(zip(parts[::2], bodies, strict=True))


def test_the_sections_their_order_and_their_numbers(campaign, quickly, table, shares):
    campaign.assign("size > 3", "undone")
    campaign.undo()
    campaign.assign("Salt", "Brine")
    text, particles = quickly(campaign), campaign.particles
    assert list(text) == [
        *("top", "Types", "Time", "Size", "Evidence for the names", "Tags"),
        *("Rare groups", "Clusters", "Methods", "Diagnostics"),
    ]
    for expected in (
        "a test",
        f"{(particles.label < 0).sum()} particles ({(particles.label < 0).mean():.1%}) joined no cluster",
        f"in {(shares.sum(axis=1) == 0).sum()} case",
        f"{table.time.isna().sum()} particles with no usable time",
        f"{table.size_um.isna().sum()} particles with no usable size",
        "budget of 7 clusters is full",
    ):
        assert expected in text["top"]
    potassium = shares[39][particles.type == "K-rich"]
    assert f"+39 K⁺ {potassium.mean():.1%} in {(potassium > 0).mean():.0%}" in text["Evidence for the names"]
    assert "rel(39) > 0.5" in text["Evidence for the names"]
    assert "Brine Your edit: Assigned" in text["Evidence for the names"]
    for cluster, count in enumerate(campaign.result.counts):
        assert f"Cluster {cluster} · {count} particles" in text["Clusters"]
    for expected in ("300 particles", "Shao Shi", "dual-cosine", "1 recorded edit", "to the type Brine"):
        assert expected in text["Methods"]
    for untrue in ("undone", "aligned", "built-in"):
        assert untrue not in text["Methods"]
    coarse = (particles.label < 0)[table.size_um >= 1].mean()
    assert f"{coarse:.0%} of the particles from 1 µm up are outliers" in text["Diagnostics"]
    assert not re.search(r"\brows?\b", " ".join(list(text.values())[1:-1]))


def test_each_table_is_worked_out_once_and_stale_figures_go(campaign, quickly, monkeypatch):
    calls, folder = [], campaign.folder / "figures"
    for name, make in tables.TABLES.items():
        monkeypatch.setitem(tables.TABLES, name, lambda *given, make=make: calls.append(make) or make(*given))
    monkeypatch.setattr(
        "fasc_gpu.campaign.data.measure_means", lambda *given: pytest.fail("It read the peaks.")
    )
    quickly(campaign)
    assert len(calls) == len(set(calls)) == len(tables.TABLES)
    written = export.write_tables(campaign)
    pd.testing.assert_frame_equal(
        written["size_fractions"], tables.size(campaign._data, campaign._state, fractions=True)
    )
    assert {path.stem for path in folder.iterdir()} == {stem for stem in written if written[stem].size}
    (folder / "mine.svg").touch()
    campaign.tag(None, "nitrate")
    assert "Tags" not in quickly(campaign)
    assert [(folder / name).exists() for name in ("mixing.svg", "mine.svg")] == [False, True]


def test_other_data_leads_with_its_clusters_and_says_what_is_missing(tmp_path, quickly):
    rows = pd.DataFrame(np.eye(3).repeat(5, axis=0) + 0.01, columns=["Ti", "<i>Fe", "Ce"])
    campaign = analyze(rows, tmp_path / "out", **PLAIN)
    text = quickly(campaign)
    assert list(text)[:3] == ["top", "Largest clusters", "Time"]
    assert "spectra_by_cluster.svg" in text["Largest clusters"]
    assert "<i>Fe" in text["All clusters"]
    assert "--time-column" in text["Time"]
    assert "--size-column" in text["Size"]
    assert not re.search(r"(?i)aerosol|mixing|\bions?\b|\bpolarit(y |ies)", " ".join(text.values()))
    campaign.assign(0, "Mine")
    assert "You assigned each" in quickly(campaign)["Evidence for the names"]
    assert not list((campaign.folder / "figures").glob("*_by_cluster.svg"))


def test_a_bias_by_size_stands_at_the_top(tmp_path, quickly):
    rows = np.r_[np.eye(41)[[0] * 60], np.eye(41)[1:]]
    table = pd.DataFrame(rows, columns=range(1, 42)).assign(size_um=[0.3] * 50 + [2.0] * 50)
    top = quickly(analyze(table, tmp_path / "out", **PLAIN))["top"]
    assert "80% of the particles from 1 µm up are outliers, and 0% of the rest" in top
    assert "under-represent the larger" in top


def test_a_later_campaign_is_compared_and_a_poor_match_is_said(campaign, tmp_path, quickly):
    table = make_table(1, 100)
    table.loc[10:, 41] = 10_000
    with pytest.warns(UserWarning, match="Few particles match"):
        later = run_apply(campaign, table, tmp_path / "later", False, {}, "", lambda line: None)
    text = quickly(later)
    assert "Few particles match" in text["top"]
    assert "budget" not in text["top"].split("What the words mean")[0]
    assert f"against {np.mean(campaign.result.labels >= 0):.1%}" in text["Comparison"]
    assert "fixed centres" in text["Methods"]
    assert "Before assignment, peaks were held in m/z bins" in text["Methods"]
    assert "iteration" not in text["Methods"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(No cluster formed|Few particles match):UserWarning")
def test_no_clusters_at_all_here_or_later(campaign, tmp_path):
    alone = analyze(np.eye(5), tmp_path / "alone", **PLAIN)
    assert "No clusters were found" in sections(alone.write())["Largest clusters"]
    table = make_table(1, 50)
    table[41] = 100_000
    assert "Comparison" in sections(campaign.apply(table, tmp_path / "later").folder / "report.html")


@pytest.mark.slow
def test_in_a_browser_it_is_offline_silent_and_shows_markup_as_text(campaign, page):  # noqa: F811
    campaign.assign(0, MARKUP)
    campaign.tag("site == '<b>'", MARKUP)
    campaign.recluster("type == 'K-rich'", tau_intra=0.9)
    assert_opens_offline_and_silent(page, campaign.write())
    assert page.inner_text("body").count(MARKUP) >= 5
    assert page.locator("script, b").count() == 0
    loaded = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert len(loaded) >= 12
    assert all(loaded)
    assert page.locator("#clusters .cards svg:has(text)").count() == len(campaign.table("clusters"))
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.slow
def test_3000_clusters_are_all_labelled_in_under_10_mb(tmp_path):
    centers = np.random.default_rng(0).random((3000, 600)) ** 8  # far more visible peaks than real ones have
    options = {"init": centers, "max_clusters": 3000, "min_support": 2, "mz": "1:300,-1:-300"}
    content = analyze(centers.repeat(2, axis=0), tmp_path / "out", **options).write().read_text("utf-8")
    cards = re.findall('<div id="cluster-.*', content)
    assert len(cards) == 3000
    assert min(card.count("<text") for card in cards) >= 6
    assert len(content.encode()) < 10e6

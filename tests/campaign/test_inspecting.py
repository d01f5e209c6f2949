"""Each quick answer about a selection, against pandas on the table that the campaign was made from."""

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.campaign import kernels
from fasc_gpu.campaign.inspecting import listing, medians, members, selection
from fasc_gpu.campaign.partition import Partition
from fasc_gpu.campaign.tables import Unavailable
from fasc_gpu.cli import main
from tests.campaign.conftest import MZ, analyze, make_table

MORNING = ("2021-07-09 07:00", "2021-07-10 10:00")
CASES = [
    {},
    {"selection": [0, -1]},
    {"selection": "K-rich", "size": (0.316, 0.75)},
    {"selection": "rare == 0 or cluster == 1", "where": "nitrate or site == 'roof'", "hour": (8, 14)},
    {
        "selection": "rel(-62) > 0.01",
        "where": "type != 'EC'",
        "time": MORNING,
        "hour": (7, 12),
        "size": (0.1, 1),
    },
    {"where": "size > 1000"},
]


@pytest.mark.parametrize("given", CASES)
def test_every_table_equals_the_plain_one(campaign, table, shares, given, monkeypatch):
    monkeypatch.setattr("fasc_gpu.campaign.data._ROWS_AT_ONCE", 77)
    campaign.assign("`laser power` == 0", "weak")  # which splits every cluster
    found, particles = campaign.inspect(**given, every="1h"), campaign.particles
    values = {"time": table["time"], "hour": table["time"].dt.hour, "size": table["size_um"]}
    within = {name: values[name].between(*given[name], "left") for name in values.keys() & given.keys()}
    base, first = campaign.select(given.get("where", "true")), given.get("selection", "true")
    if isinstance(first, list):
        base = base & particles["label"].isin(first)
    else:
        base = base & campaign.select("type == 'K-rich'" if first == "K-rich" else first)
    chosen = np.logical_and.reduce([base, *within.values()])
    assert chosen.any() == ("1000" not in str(given))
    assert len(found) == chosen.sum()
    np.testing.assert_array_equal(campaign.select(found.query), chosen)

    for name, own in (("time", "time"), ("diurnal", "hour"), ("size", "size")):
        histogram = found.table(name)
        others = np.logical_and.reduce([values[own].notna(), *(w for n, w in within.items() if n != own)])
        for column, rows in (("selected", others & base), ("rest", others & ~base)):
            bins = histogram.index.searchsorted(values[own][rows], side="right") - 1
            assert histogram[column].tolist() == np.bincount(bins, minlength=len(histogram)).tolist()

    spectrum = found.table("spectrum", minus=campaign.inspect([2])).loc[MZ]
    mean, other = shares[chosen].mean().fillna(0), shares[particles["label"] == 2].mean()
    np.testing.assert_allclose(spectrum["mean"], mean, atol=1e-9)
    np.testing.assert_allclose(spectrum["difference"], mean - other, atol=1e-9)
    np.testing.assert_allclose(spectrum["share_with_peak"], (shares[chosen] > 0).mean().fillna(0))
    np.testing.assert_allclose(found._members.means.spectra[0], found.table("spectrum")["mean"], atol=1e-9)
    assert (
        found.table("types")["particles"].to_dict()
        == particles["type"][chosen].astype(str).value_counts().to_dict()
    )

    listed = found.table("particles")
    assert listed.index.tolist() == np.flatnonzero(chosen).tolist()
    for name in ("id", "label", "type", "nitrate"):
        assert listed[name].tolist() == particles[name][chosen].tolist()
    if chosen.any():
        np.testing.assert_allclose(listed["rel(-62)"], shares[-62][chosen])


def test_threads_and_runs_change_nothing_and_members_are_spread_evenly(tmp_path, monkeypatch):
    table = make_table(1, 3 * kernels.RUN + 17)
    campaign = analyze(table, tmp_path / "out", backend="numpy")
    monkeypatch.setattr(selection, "_LEAST_FOR_A_THREAD", kernels.RUN)
    monkeypatch.setattr(members, "MOST_MEMBERS", 50)
    campaign._data.index.n_threads = 3
    found = campaign.inspect(where="`laser power` > 1", size=(0.316, 1))
    rows = np.flatnonzero((table["laser power"] > 1) & table["size_um"].between(0.316, 1, "left"))
    assert found.table("particles").index.tolist() == rows.tolist()
    shown = found.table("members")
    assert sorted(shown.index) == rows[((np.arange(50) + 0.5) * len(rows) / 50).astype(int)].tolist()
    assert (shown["label"] % 1000).is_monotonic_increasing
    np.testing.assert_allclose(
        found._members.shares[:, found._members.columns].toarray(), shown.filter(like="rel(")
    )
    found._save("particles", tmp_path / "saved.csv")
    saved = pd.read_csv(tmp_path / "saved.csv", index_col="row")
    assert saved["id"].to_dict() == table["id"][rows].to_dict()
    assert "=road" not in set(saved["site"])
    np.testing.assert_allclose(
        saved.filter(like="rel("), found.table("particles").filter(like="rel("), atol=1e-6
    )


def test_a_kept_query_follows_the_edits_that_matter_to_it(campaign):
    query = "type == 'EC' and size > 0.3"
    before = campaign.inspect(query)
    count = len(before)
    campaign.assign("K-rich", "EC")
    assert len(campaign.inspect(query)) == campaign.select(query).sum() > count == len(before)


@pytest.mark.parametrize("most_runs", [1, 7, 1024])
def test_medians_are_exact(monkeypatch, most_runs):
    monkeypatch.setattr(medians, "MOST_RUNS", most_runs)
    rng = np.random.default_rng(most_runs)
    sizes, codes = rng.lognormal(size=500).round(1), rng.geometric(0.3, 500)
    sizes[(rng.random(500) < 0.2) | (codes == 4)] = np.nan
    parts = Partition.by(codes.__getitem__, 500, 100)
    found = medians.Medians(sizes, medians.by_size(sizes), parts)
    numbers = range(len(parts.codes))
    for some in [*([n] for n in numbers), *(rng.choice(numbers, 3, replace=False) for _ in range(20))]:
        own = pd.Series(sizes[np.isin(codes, parts.codes[some])]).dropna()
        np.testing.assert_equal(found.of(some), own.median())


def test_the_listing_agrees_with_the_tables(campaign):
    campaign.recluster("EC", tau_intra=0.97)
    campaign.assign("cluster == 0 and size > 0.4 or cluster == 1", "odd")
    found, census = listing.list_state(campaign._inspector, campaign._state), campaign.table("census")
    assert list(found.types) == list(census.index)
    for summaries, table in ((found.types, census), (found.clusters, campaign.table("clusters"))):
        ours = [summaries[key][:2] for key in table.index]
        np.testing.assert_array_equal(ours, table[["particles", "median_size_um"]])
    particles = campaign.particles
    for name, clusters in found.shares.items():
        counts = {label: (own or found.clusters[label]).particles for label, own in clusters.items()}
        assert counts == particles["label"][particles["type"] == name].value_counts().to_dict()
    assert found.types["Salt"].heights[found.types["Salt"].places.index(-35)] == -100


def test_single_spectra_come_from_any_part_of_the_store(tmp_path, table):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    table[:100].drop(columns=208).to_csv(paths[0], index=False)
    table[100:].to_csv(paths[1], index=False)
    assert main(["convert", str(paths[0]), "-o", str(tmp_path / "s")]) == 0
    assert main(["convert", str(paths[1]), "-o", str(tmp_path / "s"), "--append"]) == 0
    campaign, rows = analyze(tmp_path / "s", tmp_path / "out"), [299, 0, 28, 100, 99, 0]
    np.testing.assert_array_equal(campaign.spectra(rows)[MZ[:6] + MZ[7:]], table.loc[rows, MZ[:6] + MZ[7:]])
    with pytest.raises(ValueError, match="at most 299"):
        campaign.spectra(300)


def test_what_cannot_be_shown_is_refused(campaign, tmp_path):
    for given in ({"size": (2, 1)}, {"hour": 3}, {"time": ("noon", "night")}, {"size": (500, 600)}):
        with pytest.raises(ValueError, match="two rising values within"):
            campaign.inspect(**given)
    with pytest.raises(ValueError, match="over 1,000 steps"):
        campaign.inspect(every="1s")
    bare = analyze(
        np.repeat(np.eye(4), 4, axis=0), tmp_path / "bare", similarity="cosine", missing_polarity="outlier"
    )
    assert len(bare.inspect("rel(2) > 0.5").table("members")) == 4
    with pytest.raises(Unavailable, match="no sizes"):
        bare.inspect(size=(0, 1))


def test_wild_sizes_get_few_bins_that_queries_can_name(tmp_path, table):
    wild = table.assign(size_um=np.resize([1e-200, 1e200, 0, -1, 1, 0.316, np.nan], len(table)))
    with pytest.MonkeyPatch.context() as patch:
        campaign = analyze(table, tmp_path / "out")
        patch.setitem(campaign._data._arrays, "sizes", wild["size_um"].to_numpy())
        histogram, found = campaign.inspect().table("size"), campaign.inspect(size=(0.5, 1e201))
        assert len(histogram) <= 131
        assert histogram["selected"].sum() == (wild["size_um"] > 0).sum()
        assert len(found) == campaign.select(found.query).sum() > 0


def test_a_query_is_never_taken_for_a_type_of_the_same_name(campaign):
    campaign.tag("size > 0.6", "EC")
    found, tagged = campaign.inspect(where="EC"), campaign.particles["EC"]
    campaign.assign(found.query, "big")
    assert len(found) == tagged.sum()
    np.testing.assert_array_equal(campaign.particles["type"] == "big", tagged)


def test_runs_of_clusters_are_written_as_ranges():
    query = selection._clusters_query([-1, *range(1, 3000), 3001, 3002])
    assert query == "1 <= cluster <= 2999 or cluster in (-1, 3001, 3002)"


@pytest.mark.parametrize("stray", ["0001-01-01", "1970-01-01", "9999-01-01"])
def test_a_stray_date_is_in_no_bin(campaign, stray):
    usual = fasc_gpu.Campaign.open(campaign.folder).inspect(every="1h").table("time")
    campaign._data.times[np.isnat(campaign._data.times).argmax()] = stray
    assert campaign.inspect(every="1h").table("time").equals(usual)
    found = campaign.inspect(time=("0001-01-01", "9999-12-31"), every="1h")
    assert len(found) == campaign.select(found.query).sum() == usual["selected"].sum()
    with pytest.raises(ValueError, match="with no zone"):
        campaign.inspect(time=("2021-07-09T08:00+02:00", "2021-07-09T12:00+02:00"))

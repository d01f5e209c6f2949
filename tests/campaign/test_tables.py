"""Every table equals a plain pandas computation, as suggested and after edits that cut through clusters."""

import shutil

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.campaign import means
from tests.campaign.conftest import MZ, analyze


@pytest.fixture(scope="module", params=["suggested", "edited"])
def campaign(request, made, tmp_path_factory):
    campaign = fasc_gpu.Campaign.open(shutil.copytree(made.folder, tmp_path_factory.mktemp("copy") / "out"))
    if request.param == "edited":
        campaign.assign("size > 0.6 and area(39) > 0", "large K")
        campaign.tag("area(208) > 0", "lead")
        campaign.recluster("EC", tau_intra=0.99)
    return campaign


@pytest.fixture
def particles(campaign):
    return campaign.particles.astype({"type": object})


def assert_same(found, expected):
    assert sorted(found.columns) == sorted(expected.columns)
    assert sorted(found.index) == sorted(expected.index)
    np.testing.assert_allclose(found.astype(float), expected.loc[found.index, found.columns], atol=1e-9)


def test_census(campaign, particles):
    by_type, found = particles.groupby("type"), campaign.table("census")
    expected = {"particles": by_type.size(), "share": by_type.size() / 300}
    expected["clusters"] = by_type["label"].agg(lambda labels: labels[labels >= 0].nunique())
    assert_same(found, pd.DataFrame(expected | {"median_size_um": by_type["size_um"].median()}))
    assert found.index[-1] == "unclassified"
    assert found["particles"][:-1].is_monotonic_decreasing


def test_clusters(campaign, particles):
    by_cluster, found = particles[particles["label"] >= 0].groupby("label"), campaign.table("clusters")
    expected = pd.DataFrame(
        {"particles": by_cluster.size(), "median_size_um": by_cluster["size_um"].median()}
    )
    assert_same(found[list(expected)], expected)
    assert all(found["type"][label] in set(group["type"].mode()) for label, group in by_cluster)


@pytest.mark.parametrize("every", ["1h", "7min", "1D"])
def test_time_with_its_gap(campaign, particles, every):
    counts = pd.crosstab(particles["time"].dt.floor(every), particles["type"])
    counts = counts.reindex(pd.date_range(counts.index[0], counts.index[-1], freq=every))
    assert counts.isna().any(axis=None) == (every != "1D")
    assert_same(campaign.table("time", every=every), counts)
    assert_same(campaign.table("time", every=every, fractions=True), counts.div(counts.sum(axis=1), axis=0))


def test_diurnal(campaign, particles):
    hours = particles["time"].dt.hour.rename("hour")
    n_days = particles["time"].dt.date.groupby(hours).nunique()
    means = pd.crosstab(hours, particles["type"]).div(n_days, axis=0).reindex(range(24))
    assert sorted(set(n_days)) == [1, 2]
    assert_same(campaign.table("diurnal"), means)
    assert_same(campaign.table("diurnal", fractions=True), means.div(means.sum(axis=1), axis=0))


def test_size(campaign, particles):
    found = campaign.table("size", bins_per_decade=10)
    edges = [*found.index, found.index[-1] * 10**0.1]
    bins = pd.cut(particles["size_um"], edges, right=False, labels=False)
    counts = (
        pd.crosstab(bins, particles["type"]).reindex(range(len(found)), fill_value=0).set_axis(found.index)
    )
    assert counts.sum().sum() == particles["size_um"].count()
    np.testing.assert_allclose(np.log10(found.index) * 10, np.round(np.log10(found.index) * 10), atol=1e-9)
    assert_same(found, counts)
    assert_same(
        campaign.table("size", bins_per_decade=10, fractions=True), counts.div(counts.sum(axis=1), axis=0)
    )


def test_spectra_and_peaks(campaign, particles, shares, monkeypatch):
    monkeypatch.setattr(means, "_AT_ONCE", 50)
    for name, values in (("spectra", shares), ("peaks", shares > 0)):
        found = campaign.table(name)
        assert_same(found.loc[MZ], values.groupby(particles["type"]).mean().T)
        assert not found.drop(MZ).any(axis=None)


def test_mixing(campaign, particles):
    assert_same(
        campaign.table("mixing"), particles.groupby("type")[list(particles.select_dtypes(bool))].mean()
    )


def test_rare(campaign, particles):
    found, by_group = campaign.table("rare"), particles.groupby(campaign.rare.labels)
    expected = pd.DataFrame({"particles": by_group.size(), "median_size_um": by_group["size_um"].median()})
    assert_same(found[list(expected)], expected.drop(-1))
    assert found["first"].tolist() == by_group["time"].min().drop(-1).tolist()
    assert "208" in found["strongest_peaks"].tolist()


@pytest.mark.parametrize("every", ["soon", "0h", "-1h", 5, "5", "1ns", "1ms"])
def test_a_bad_step_is_refused(made, every):
    with pytest.raises(ValueError, match="every"):
        made.table("time", every=every)


def test_a_table_says_what_it_lacks(table, tmp_path):
    campaign = analyze(table[MZ], tmp_path / "out")
    for name, advice in (("time", "time_column"), ("size", "size_column"), ("comparison", "apply")):
        with pytest.raises(ValueError, match=advice):
            campaign.table(name)
    with pytest.raises(ValueError, match=r"character 1 .* no size"):
        campaign.select("size > 1")
    assert campaign.table("census")["particles"].to_dict() == {"unclassified": 300}
    assert campaign.table("mixing").shape == (1, 0)

"""Edits of whole parts, and the states that are kept for undo, against a column of names."""

import shutil

import numpy as np
import pytest

import fasc_gpu
from fasc_gpu.campaign import edits, means, replay


@pytest.mark.parametrize("seed", range(3))
def test_random_edits_equal_those_of_a_plain_column(campaign, table, monkeypatch, seed):
    monkeypatch.setattr(replay, "_MOST_STATES", 4)
    rng, labels = np.random.default_rng(seed), campaign.result.labels
    history, undone = [campaign.particles["type"].to_numpy(object)], []
    for _ in range(40):
        types, name, limit = history[-1], rng.choice(["EC", "a", "b's"]), rng.uniform(0.2, 1)
        some, old = rng.choice(np.arange(-1, labels.max() + 1), 2).tolist(), rng.choice(types)
        selection, chosen = [
            (some, np.isin(labels, some)),
            (old, types == old),
            (f"size > {limit}", table["size_um"] > limit),
            (f"type != 'EC' and not cluster > {some[0]}", (types != "EC") & (labels <= some[0])),
        ][rng.integers(4)]
        if (draw := rng.random()) < 0.3 and len(history) > 1:
            campaign.undo()
            undone.append(history.pop())
        elif draw < 0.5 and undone:
            campaign.redo()
            history.append(undone.pop())
        else:
            campaign.assign(selection, name)
            history, undone = [*history, np.where(chosen, name, types).astype(object)], []
        assert campaign.particles["type"].tolist() == history[-1].tolist()
    assert fasc_gpu.Campaign.open(campaign.folder).particles.equals(campaign.particles)


def test_an_edit_of_whole_clusters_or_types_reads_no_particle(campaign, monkeypatch):
    parts = campaign._state.parts
    monkeypatch.setattr(campaign._data, "select", lambda *given: pytest.fail("It went over the particles."))
    campaign.assign([0, 1], "a")
    campaign.merge("type in ('a', 'Salt') or cluster == -1")
    campaign.undo()
    assert campaign._state.parts is parts


def test_a_merge_takes_the_commonest_type_that_has_a_name(campaign):
    census = campaign.table("census")["particles"]
    assert campaign.merge("type in ('Salt', 'EC')") == "EC"
    assert campaign.table("census")["particles"]["EC"] == census["EC"] + census["Salt"]
    campaign.assign("true", "unclassified")
    campaign.assign("id == 'p40'", "one")
    assert campaign.merge("id in ('p40', 'p41', 'p42')") == "one"
    campaign.assign("one", "unclassified")
    assert campaign.merge([2, 1]) == "Like cluster 1"
    campaign.assign([1], "unclassified")
    assert campaign.merge([1, 3]) == "Like cluster 1 (2)"
    assert campaign.merge([-1]) == "Merged outliers"
    with pytest.raises(ValueError, match="no particle"):
        campaign.merge("size > 1000")


def test_a_pair_is_undecided_until_it_is_merged_or_skipped(campaign):
    def undecided(campaign):
        return campaign.table("merges", undecided=True)[["cluster_a", "cluster_b"]].to_numpy().tolist()

    campaign.recluster("type in ('EC', 'K-rich')", tau_intra=0.97, max_clusters=8)
    campaign.assign("true", "unclassified")
    everything = campaign.table("merges")[["cluster_a", "cluster_b"]].to_numpy().tolist()
    assert undecided(campaign) == everything
    campaign.skip(*everything[0][::-1])
    campaign.merge(everything[1])
    assert undecided(fasc_gpu.Campaign.open(campaign.folder)) == everything[2:] != []
    assert campaign.log["description"].iloc[-2] == "Left clusters {} and {} unmerged.".format(*everything[0])
    campaign.undo()
    campaign.undo()
    assert undecided(campaign) == everything
    for pair in ((0, 0), (-1, 0), (0, 99)):
        with pytest.raises(ValueError, match="pair to skip"):
            campaign.skip(*pair)


def test_the_calls_that_a_log_gives_repeat_it(campaign, made, tmp_path):
    other = fasc_gpu.Campaign.open(shutil.copytree(made.folder, tmp_path / "other"))
    campaign.assign("EC", 'it\'s "soot"\\')
    campaign.recluster([0], tau_intra=0.95)
    campaign.skip(0, 1)
    campaign.tag("size > 0.5", "big one")
    campaign.tag(None, "nitrate")
    campaign.undo()
    campaign.redo()
    exec("\n".join(map(edits.as_python, campaign._log)), {"campaign": other})
    assert other.particles.equals(campaign.particles)
    assert other.log["description"].equals(campaign.log["description"])


@pytest.mark.parametrize("n_threads", [1, 3, 40])
def test_compiled_means_have_the_bits_of_numpys(campaign, monkeypatch, n_threads):
    index, groups = campaign._data.index, np.random.default_rng(0).integers(-1, 5, 300)
    plain, index.n_threads = means.measure_means(index, groups, 6), n_threads
    monkeypatch.setattr(means, "WORTH_COMPILING", 0)
    for ours, theirs in zip(means.measure_means(index, groups, 6), plain, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("section", [1, 3])
def test_compiled_means_refuse_a_damaged_index(campaign, monkeypatch, section):
    index = campaign._data.index
    place, content = index.places[0], bytearray(index.path.read_bytes())
    start = place.offset + list(place.sections(len(index.sides)))[section][0].start
    content[start + 8 : start + 12] = b"\xff" * 4
    index.path.write_bytes(content)
    monkeypatch.setattr(means, "WORTH_COMPILING", 0)
    with pytest.raises(ValueError, match="damaged"):
        means.measure_means(index, np.zeros(300, int), 1)


def test_merging_each_candidate_in_turn_ends_and_parts_no_earlier_merge(campaign):
    campaign.recluster("type in ('EC', 'K-rich')", tau_intra=0.97, max_clusters=10)
    for cluster in campaign.table("clusters").index:
        campaign.assign([cluster], f"type {cluster % 3}")
    merged = []
    while len(pairs := campaign.table("merges", undecided=True)):
        assert len(merged) < campaign._state.n_clusters
        merged.append(pairs.loc[0, ["cluster_a", "cluster_b"]].tolist())
        campaign.merge(merged[-1])
        types = campaign.table("clusters")["type"]
        assert all(types[a] == types[b] for a, b in merged)
    assert len(set(np.ravel(merged))) < 2 * len(merged)  # so some were taken along
    campaign.assign([merged[0][0]], "on its own")
    campaign.merge([merged[0][0]])
    assert campaign._log[-1]["clusters"] == [merged[0][0]]
    with pytest.raises(ValueError, match="no cluster 99"):
        campaign.merge([0, 99])

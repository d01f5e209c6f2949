import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.campaign import export
from fasc_gpu.campaign.applying import run_apply
from tests.campaign.conftest import analyze, make_table


def assert_replays(campaign):
    pd.testing.assert_frame_equal(fasc_gpu.Campaign.open(campaign.folder).particles, campaign.particles)


def apply(campaign, inputs, folder, **options):
    return run_apply(campaign, inputs, folder, False, options, "a test", lambda line: None)


def test_the_particles_are_the_metadata_and_our_columns(made, table):
    particles = made.particles
    assert list(particles) == ["id", "time", "size_um", "site", "laser power", "label", "type", "nitrate"]
    assert particles["id"].tolist() == table["id"].tolist()
    assert particles["label"].tolist() == made.result.labels.tolist()
    assert sorted(particles["type"].cat.categories) == ["EC", "K-rich", "Salt", "unclassified"]
    assert (particles["type"][particles["label"] < 0] == "unclassified").all()
    assert (table[39][particles["type"] == "K-rich"] > 0).all()


def test_assign_names_renames_and_merges(campaign):
    before, labels = campaign.particles, campaign.result.labels.copy()
    campaign.assign(np.array([0, -1]), "odd")
    assert ((campaign.particles["type"] == "odd") == before["label"].isin([0, -1])).all()
    campaign.undo()
    campaign.assign("EC", "it's soot")
    campaign.assign("type == 'Salt'", "K-rich")
    campaign.assign("it's soot", "soot")
    expected = before["type"].astype(object).replace({"EC": "soot", "Salt": "K-rich"})
    assert campaign.particles["type"].tolist() == expected.tolist()
    assert campaign.result.labels.tolist() == labels.tolist()


def test_a_tag_is_replaced_and_removed_and_leaves_the_users_column_alone(campaign, table):
    campaign.tag("area(208) > 0", "nitrate")
    campaign.tag("site == 'roof'", "site")
    particles = campaign.particles
    assert particles["nitrate"].tolist() == (table[208] > 0).tolist()
    for query in ("site", "`site` == 'roof'", "input_site == 'roof'"):
        assert campaign.select(query).tolist() == (particles["input_site"] == "roof").tolist()
    campaign.tag(None, "nitrate")
    assert "nitrate" not in campaign.particles


def test_recluster_is_cluster_on_the_selection(campaign, table):
    before, chosen, n_clusters = (
        campaign.particles,
        campaign.select("type == 'EC'"),
        len(campaign.result.counts),
    )
    new = campaign.recluster("type == 'EC'", tau_intra=0.995)
    spectra = fasc_gpu.read(table)
    options = campaign.result.params | {"tau_intra": 0.995, "tau_inter": 0.995}
    alone = fasc_gpu.cluster(spectra.spectra[chosen], **options).labels
    assert (len(new), new[0]) == (alone.max() + 1, n_clusters)
    assert len(new) > 1 and -1 in alone  # noqa: PT018
    after = campaign.particles
    assert (
        after["label"][chosen].tolist()
        == np.where(alone < 0, before["label"][chosen], alone + new[0]).tolist()
    )
    assert after[~chosen].equals(before[~chosen])
    assert after["type"].equals(before["type"])


def test_reclustered_outliers_get_a_suggestion(campaign):
    campaign.recluster(-1, min_support=3, similarity="cosine")
    assert campaign.particles["type"][25:28].tolist() == ["Lead"] * 3
    assert_replays(campaign)


def test_a_replayed_log_equals_the_live_state(campaign):
    rng, states = np.random.default_rng(0), [campaign.particles]
    queries = ["size > 0.5", "type == 'EC'", "nitrate", "cluster in (1, 2)", "hour < 9", "not rel(23) > 0"]
    for turn in range(24):
        query, action = str(rng.choice(queries)), rng.integers(7)
        if action < 2 and len(states) > 1:
            campaign.undo()
            undone = states.pop()
            assert campaign.particles.equals(states[-1])
            if action == 0:
                campaign.redo()
                states.append(undone)
                assert campaign.particles.equals(undone)
            continue
        if action == 2 and campaign.select(query).sum() > 30:
            campaign.recluster(query, tau_intra=0.9)
        elif action == 3:
            campaign.tag(query, str(rng.choice(["nitrate", "other"])))
        else:
            campaign.assign(query if action % 2 else [turn % 4], str(rng.choice(["EC", "a", "b"])))
        states.append(campaign.particles)
    assert_replays(campaign)
    assert set(campaign.log["edit"]) == {"assign", "tag", "recluster", "undo", "redo"}
    assert campaign.log["in_force"].sum() == len(states) - 1


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda c: c.assign([99], "x"), "no cluster 99"),
        (lambda c: c.assign(c.select("nitrate"), "x"), "list of rows"),
        (lambda c: c.assign([], "x"), "cluster numbers"),
        (lambda c: c.assign([0], " "), "1 to 100"),
        (lambda c: c.assign([0], "a\x1b[2J"), "printable"),
        (lambda c: c.assign("size >", "x"), "character 7"),
        (lambda c: c.assign("K rich", "x"), "no type 'K rich'; for the type K-rich"),
        (lambda c: c.tag("EC", "x"), "write type == 'EC'"),
        (lambda c: c.assign("nitrat", "x"), "closest is 'nitrate'"),
        (lambda c: c.tag("true", "size"), "meaning of its own"),
        (lambda c: c.tag(None, "lead"), "no tag 'lead'"),
        (lambda c: c.tag(c.select("true"), "x"), "A query is text"),
        (lambda c: c.recluster("false"), "no particle"),
        (lambda c: c.recluster("true", tau=1), "'tau' is not"),
        (lambda c: c.undo(), "no edit to undo"),
        (lambda c: c.redo(), "no edit to redo"),
    ],
)
def test_a_bad_edit_changes_nothing(campaign, edit, message):
    log, before = (campaign.folder / "edits.jsonl").read_bytes(), campaign.particles
    with pytest.raises((ValueError, TypeError), match=message):
        edit(campaign)
    assert (campaign.folder / "edits.jsonl").read_bytes() == log
    assert campaign.particles.equals(before)


def test_two_writers_keep_each_others_edits(campaign):
    other = fasc_gpu.Campaign.open(campaign.folder)
    campaign.assign("EC", "soot")
    other.tag("type == 'soot'", "black")
    campaign.tag("black", "dark")
    assert campaign.particles["dark"].sum() == campaign.table("census")["particles"]["soot"]
    assert_replays(campaign)


def test_a_log_that_is_cut_anywhere_loses_only_its_last_edit(campaign):
    path = campaign.folder / "edits.jsonl"
    campaign.assign("EC", "soot")
    whole = len(path.read_bytes())
    campaign.tag("true", "all")
    content = path.read_bytes()
    for length in range(whole, len(content), 9):
        path.write_bytes(content[:length])
        reopened = fasc_gpu.Campaign.open(campaign.folder)
        reopened.assign("Salt", "sea")
        assert fasc_gpu.Campaign.open(campaign.folder).log["edit"].tolist() == ["assign", "assign"]


def test_a_killed_editor_loses_at_most_its_last_edit(campaign):
    code = """if True:
        import itertools, sys, fasc_gpu
        campaign = fasc_gpu.Campaign.open(sys.argv[1])
        for number in itertools.count(1):
            campaign.assign([0], f"type {number}")
            print(number, flush=True)"""
    with subprocess.Popen([sys.executable, "-c", code, campaign.folder], stdout=subprocess.PIPE) as process:
        confirmed = [process.stdout.readline() for _ in range(20)]
        process.kill()
        n_confirmed = int([*confirmed, *process.stdout][-1])
    reopened = fasc_gpu.Campaign.open(campaign.folder)
    assert len(reopened.log) in (n_confirmed, n_confirmed + 1)
    reopened.undo()
    assert f"type {len(reopened.log) - 2}" in reopened.table("census").index


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("edits.jsonl", lambda b: b + b"{oops}\n", "line 2"),
        ("edits.jsonl", lambda b: b + b'{"edit": "assign"}\n', "line 2.*'type' is missing"),
        ("edits.jsonl", lambda b: b + b'{"edit": "undo"}\n', "no edit to undo"),
        ("edits.jsonl", lambda b: b.replace(b'version": 1', b'version": 2'), "later fasc_gpu"),
        ("edits.jsonl", lambda b: b.replace(b'campaign": "', b'campaign": "0'), "another analysis"),
        ("edits.jsonl", lambda b: b"", "line 1"),
        ("campaign.json", lambda b: b[:-9], "damaged"),
        ("campaign.json", lambda b: b.replace(b'version": 1', b'version": 2'), "Upgrade"),
        ("campaign.json", lambda b: b.replace(b'checksum": ', b'checksum": 1'), "another run"),
        ("peaks.bin", lambda b: b[:-20], "ends early"),
    ],
)
def test_a_damaged_folder_is_refused_by_name(campaign, name, change, message):
    path = campaign.folder / name
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(ValueError, match=message) as caught:
        fasc_gpu.Campaign.open(campaign.folder)
    assert str(campaign.folder) in str(caught.value)


def test_users_text_stays_text(campaign):
    campaign.assign("EC", "=cmd|<script>$x$")
    campaign.tag("true", "@tag")
    export.write_particles(campaign)
    export.write_tables(campaign)
    for path in [campaign.folder / "particles.csv", *(campaign.folder / "tables").iterdir()]:
        cells = pd.read_csv(path, header=None, dtype=str).stack().dropna()
        assert not cells.str.match("[=@]").any(), path
    assert "'=cmd|<script>$x$" in pd.read_csv(campaign.folder / "tables" / "time.csv")
    assert "&lt;script&gt;" in campaign._repr_html_()
    assert "<script>" not in campaign._repr_html_()


def test_the_written_particles_are_the_campaigns(campaign, monkeypatch):
    export.write_particles(campaign)
    from_csv = pd.read_csv(campaign.folder / "particles.csv")
    monkeypatch.setattr(export, "_SPREADSHEET_ROWS", 299)
    export.write_particles(campaign)
    assert not (campaign.folder / "particles.csv").exists()
    for written in (from_csv, pd.read_parquet(campaign.folder / "particles.parquet")):
        for name in ("id", "label", "type", "nitrate"):
            assert written[name].tolist() == campaign.particles[name].tolist()


@pytest.fixture
def edited(campaign):
    new = campaign.recluster("EC", tau_intra=0.99)
    campaign.assign(new[:1], "fresh EC")
    campaign.assign([1], "mistake")
    campaign.undo()
    campaign.tag("type == 'fresh EC' and size > 0.3", "grown")
    return campaign


def test_applied_to_the_same_particles_in_another_order_nothing_changes(edited, table, tmp_path):
    later = apply(edited, table[::-1].reset_index(drop=True), tmp_path / "later")
    assert later.particles[::-1].reset_index(drop=True).equals(edited.particles)
    assert_replays(later)
    comparison = later.table("comparison")
    assert comparison["earlier_particles"].equals(comparison["particles"])
    shutil.rmtree(edited.folder)
    later.undo()
    assert "grown" not in fasc_gpu.Campaign.open(later.folder).particles


def test_applied_to_particles_with_more_columns(edited, tmp_path):
    table = make_table(1).assign(**{"300": 2.0, "-200": 1.0 * (np.arange(300) % 2)})
    later = apply(edited, table, tmp_path / "later")
    assert later.result.labels.tolist() == edited.result.predict(table).tolist()
    assert later.select("area(300) == 2 and area(-200) == 1").sum() == 150
    assert 0 < later.particles["grown"].sum() <= later.table("census")["particles"]["fresh EC"]
    later.recluster("area(300) > 0")
    assert_replays(later)


def test_apply_warns_when_few_particles_match(edited, table, tmp_path):
    moved = table.rename(columns=lambda name: name + 1 if isinstance(name, int) else name)
    with pytest.warns(UserWarning, match="Few particles match.* 0.0%"):
        later = apply(edited, moved, tmp_path / "later")
    assert later.table("comparison")["particles"].to_dict()["EC"] == 0
    assert_replays(later)


def test_an_edit_that_does_not_fit_stops_apply_and_leaves_nothing(edited, table, tmp_path):
    with pytest.raises(ValueError, match=r"Tagged the particles .* no size"):
        apply(edited, table.drop(columns="size_um"), tmp_path / "later")
    assert not (tmp_path / "later").exists()


def with_tracers(**counts):
    """Too few of each to make a cluster."""
    table = make_table(0)[29:].reset_index(drop=True).assign(**{"88": 0.0, "138": 0.0})
    spectra, start = table.columns[5:], 0
    for name, count in counts.items():
        rows, start = table.index[start : start + count], start + count
        table.loc[rows, spectra] = 0
        table.loc[rows, [{"barium": "138", "strontium": "88"}[name]]] = 50.0
        table.loc[rows, "site"] = name
    return table


@pytest.mark.filterwarnings("ignore:Few particles match")
@pytest.mark.parametrize("name", ["rare", "`rare`"])
def test_an_edit_of_a_rare_group_follows_its_spectrum_and_not_its_number(tmp_path, name):
    first = analyze(with_tracers(barium=4), tmp_path / "first", min_support=10)
    first.assign(f"{name} == {first.rare.labels[0]}", "Fireworks")
    assert (first.particles["type"] == "Fireworks").sum() == 4
    later = first
    for number, counts in enumerate([{"strontium": 5}, {"strontium": 6, "barium": 1}]):
        later = apply(later, with_tracers(**counts), tmp_path / str(number))
        assert later.rare.labels[0] == first.rare.labels[0]
        particles = later.particles
        assert (particles["type"] == "Fireworks").tolist() == (particles["site"] == "barium").tolist()
        assert_replays(later)
    assert "earlier campaign" in later.log["description"][1]
    later.tag(f"rare == {later.rare.labels[0]}", "own")
    assert later.particles["own"].sum() == 6


def test_an_edit_of_rare_groups_is_applied_if_there_were_none(tmp_path):
    first = analyze(with_tracers(), tmp_path / "first", tau_intra=0.3)
    assert not len(first.rare.counts)
    first.tag("rare >= 0", "odd")
    assert not apply(first, with_tracers(barium=4), tmp_path / "later").particles["odd"].any()


def test_apply_takes_times_and_sizes_from_the_columns_that_the_user_named(table, tmp_path):
    table = table.assign(logged=table["time"] + pd.Timedelta("5h"), optical=table["size_um"] * 2)
    first = analyze(table, tmp_path / "first", time_column="logged", size_column="optical")
    later = apply(first, table, tmp_path / "later")
    for name in ("time", "size"):
        assert later.table(name).equals(first.table(name))
    assert apply(later, table, tmp_path / "own", size_column="size_um")._data.record.size_column == "size_um"
    assert apply(first, make_table(0), tmp_path / "without")._data.record.size_column == "size_um"


def test_write_and_apply_take_in_the_edits_of_other_processes(campaign, table, tmp_path, monkeypatch):
    other, meanwhile = fasc_gpu.Campaign.open(campaign.folder), ["during"]
    monkeypatch.setattr(export, "write_pictures", lambda *_: meanwhile and other.tag("true", meanwhile.pop()))
    other.tag("true", "before")
    campaign.write()
    assert {"before", "during"} <= set(pd.read_csv(campaign.folder / "particles.csv"))
    other.tag("true", "after")
    assert "after" in apply(campaign, table, tmp_path / "later").particles


def test_a_campaign_does_not_write_into_the_analysis_that_replaced_it(campaign, table):
    analyze(table[:100], campaign.folder, overwrite=True)
    with pytest.raises(ValueError, match="open it again"):
        campaign.write()
    assert not (campaign.folder / "particles.csv").exists()


def test_the_overview_says_how_many_types_it_leaves_out(campaign, monkeypatch):
    monkeypatch.setattr("fasc_gpu.campaign.overview._MOST_TYPES", 3)
    assert "and 1 more" in repr(campaign)
    campaign.assign("true", "all")
    assert "in 1 type\n" in repr(campaign)
    assert "more" not in repr(campaign)


def test_the_first_format_opens(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "campaign_format_1", tmp_path / "old")
    campaign, expected = fasc_gpu.Campaign.open(folder), pd.read_csv(folder / "particles.csv")
    assert json.loads((folder / "campaign.json").read_text())["format_version"] == 1
    for name in ("id", "label", "type", "nitrate", "grown"):
        assert campaign.particles[name].tolist() == expected[name].tolist()
    assert campaign.table("time").sum().sum() > 0
    assert len(campaign.recluster("true")) > 0

import io
import json
import threading

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.campaign import edit_log, reclustering
from fasc_gpu.explorer import workspace
from fasc_gpu.explorer.starting import Start
from tests.campaign.conftest import analyze


def test_an_edit_is_on_disk_when_it_is_answered_and_a_stale_one_is_refused(serve, campaign):
    client, log = serve(campaign), campaign.folder / "edits.jsonl"
    reply = client.ask("edit", revision=0, action="assign", chosen={"selection": [0, 1]}, name=" my  type")
    assert (reply["revision"], reply["type"], reply["types"][0]["name"]) == (1, "my type", "my type")
    assert json.loads(log.read_text().splitlines()[-1])["clusters"] == [0, 1]
    fasc_gpu.Campaign.open(campaign.folder).undo()
    before = log.read_bytes()
    for request, more in (("edit", {"action": "merge"}), ("recluster", {"options": {}})):
        refusal = client.ask(request, 409, revision=1, chosen={"selection": "type == 'my type'"}, **more)
        assert "edited elsewhere" in refusal["problem"]
    client.ask("edit", 400, revision=None, action="redo")
    assert log.read_bytes() == before
    assert client.ask("listing")["redo"] == "Assigned clusters 0, 1 to the type my type."


def test_the_revision_is_checked_again_under_the_lock(campaign):
    twin = campaign._as_seen_at(0)
    campaign.assign([0], "first")
    with pytest.raises(ValueError, match="edited elsewhere"):
        twin.assign([0], "second")


def test_a_tag_that_exists_is_added_to(serve, campaign):
    client = serve(campaign)
    for revision, chosen in enumerate([{"selection": [0]}, {"selection": [1], "hour": [6, 9]}]):
        client.ask("edit", revision=revision, action="tag", chosen=chosen, name="a `tag`")
    expected = campaign.select("cluster == 0 or cluster == 1 and hour < 9")
    np.testing.assert_array_equal(fasc_gpu.Campaign.open(campaign.folder).particles["a `tag`"], expected)


def test_a_spectrum_from_members_says_so_and_exports_use_every_particle(serve, campaign, monkeypatch):
    monkeypatch.setattr(workspace, "_AT_ONCE", 0)
    monkeypatch.setattr("fasc_gpu.campaign.inspecting.members.MOST_MEMBERS", 10)
    client, chosen = serve(campaign), {"where": "size > 0.3"}
    selection = campaign.inspect(**chosen)
    [rough], [exact] = (
        client.ask("look", chosen=chosen)["spectra"],
        client.ask("spectra", compared=[chosen])["spectra"],
    )
    assert (rough["measured"], rough["particles"], exact["measured"]) == (10, len(selection), len(selection))
    np.testing.assert_allclose(
        exact["values"], selection.table("spectrum")["mean"].iloc[exact["columns"]], atol=1e-9
    )
    for name in ("spectrum", "particles", "size"):
        address = (
            f"{client.root}exports/{client.ask('export', name=name, kind='csv', chosen=chosen)['ticket']}"
        )
        saved = pd.read_csv(io.BytesIO(client.request(address)[1]), index_col=0)
        assert client.request(address)[0] == 404
        expected = selection.table(name)
        np.testing.assert_allclose(saved.index, expected.index)
        np.testing.assert_allclose(saved.iloc[:, -1], expected.iloc[:, -1], atol=1e-6)


def test_clustering_again_can_be_cancelled_and_holds_other_edits_back(serve, campaign, monkeypatch):
    client, gate, cluster = serve(campaign), threading.Event(), reclustering.cluster
    monkeypatch.setattr(
        reclustering, "cluster", lambda *X, **options: gate.wait(60) and cluster(*X, **options)
    )
    request, files = {"revision": 0, "chosen": {"selection": "EC"}}, set(campaign.folder.glob("*.npz"))
    client.ask("recluster", **request, options={"tau_intra": "0.97"})
    assert "Wait" in client.ask("edit", 400, **request, action="merge")["problem"]
    assert client.ask("look", chosen={})["particles"] == 300
    client.ask("cancel")
    gate.set()
    assert (client.wait()["job"]["state"], client.ask("status")["revision"]) == ("cancelled", 0)
    assert set(campaign.folder.glob("*.npz")) == files
    client.ask("recluster", **request, options={"tau_intra": "7"})
    assert "tau_intra must be between" in client.wait()["job"]["problem"]
    client.ask("recluster", **request, options={"tau_intra": "0.97", "max_clusters": ""})
    new = client.wait()["job"]["outcome"]
    assert set(new) <= {label for label, *_ in client.ask("listing")["clusters"]}
    assert client.ask("log")["lines"][0]["python"] == "campaign.recluster(\"type == 'EC'\", tau_intra=0.97)"


def test_files_are_read_and_shown_and_then_analysed_with_the_pages_options(serve, table, tmp_path):
    table.to_csv(path := tmp_path / "in.csv", index=False)
    client = serve(Start([str(path)], out := tmp_path / "out", {"size_column": "diameter", "max_iter": 9}))

    def is_read(status):
        return status["start"]["found"]

    assert "diameter" in client.wait()["job"]["problem"]
    client.ask("read", options={"size_column": ""})
    assert client.wait(is_read)["start"]["found"]["size"] == "size_um"
    client.ask("cancel")
    assert client.wait()["job"]["state"] == "cancelled"
    assert not out.exists()

    client.ask("read", options={"exclude_mz": "41"})
    start = client.wait(is_read)["start"]
    assert start["found"]["particles"] == 300
    assert {field["name"]: field["default"] for field in start["clustering"]}["similarity"] == "dual-cosine"
    for text, problem in (("0,8", "must be a number"), ("2", "must be between")):
        assert problem in client.ask("run", 400, options={"tau_intra": text})["problem"]
    client.ask("run", options={"tau_intra": "0.85", "max_clusters": "9"})
    assert client.wait()["revision"] == 0
    assert (out / "particles.csv").exists()  # with no page to ask for it
    made = fasc_gpu.Campaign.open(out)
    assert made._data.record.command.endswith("max_iter=9, exclude_mz='41', tau_intra=0.85, max_clusters=9)")
    expected = fasc_gpu.cluster(fasc_gpu.read(path, exclude_mz="41"), **made.result.params)
    assert (made.result.params["tau_inter"], made.result.params["max_iter"]) == (0.95, 9)
    np.testing.assert_array_equal(made.result.labels, expected.labels)


@pytest.mark.parametrize("min_support", [1, 99])
@pytest.mark.filterwarnings("ignore:No cluster formed")
def test_a_bare_matrix_with_or_without_clusters(serve, tmp_path, min_support):
    rows = np.random.default_rng(0).normal(size=(9, 5))
    options = {"similarity": "cosine", "missing_polarity": "outlier", "min_support": min_support}
    client = serve(analyze(rows, tmp_path / "out", **options))
    look = client.ask("look", chosen={"where": f"{client.ask('about')['axis']['terms'][3]} < 0"})
    assert (look["particles"], look["histograms"]) == ((rows[:, 3] < 0).sum(), {})
    np.testing.assert_allclose(
        client.ask("particle", row=8)["values"], rows[8] / abs(rows[8]).sum(), atol=1e-6
    )


def test_edits_that_cannot_be_meant_are_refused(serve, campaign):
    client = serve(campaign)
    for action, chosen, name, problem in (
        ("assign", {"where": "size > 99"}, "a", "no particle"),
        ("tag", {"where": "size > 99"}, "a", "no particle"),
        ("tag", {}, "laser power", "columns is called"),
        ("tag", {"selection": "true" + " " * 6000, "where": "true" + " " * 6000}, "a", "several parts"),
    ):
        assert (
            problem in client.ask("edit", 400, revision=0, action=action, chosen=chosen, name=name)["problem"]
        )


def test_it_does_not_wait_for_another_writer_and_a_stop_ends_an_export(campaign, tmp_path, monkeypatch):
    monkeypatch.setattr(edit_log, "_BRIEFLY", 0.05)
    own = workspace.Workspace(campaign)
    with edit_log.locked(campaign.folder / "edits.jsonl"), pytest.raises(ValueError, match="Another process"):
        own.edit(0, "assign", {}, "a")
    own.stop()
    with pytest.raises(ValueError, match="stopping"):
        own.export(tmp_path / "all.csv", "particles", {})
    assert not (tmp_path / "all.csv").exists()


def test_the_members_are_those_of_the_request_whatever_was_looked_at(campaign):
    own, chosen = workspace.Workspace(campaign), {"selection": "EC"}
    own.look(chosen)
    assert set(own.members({"selection": [2]})["clusters"]) == {2}
    own.edit(0, "assign", {}, "EC")
    assert own.members(chosen)["particles"] == 300

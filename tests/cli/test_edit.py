import shlex

import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.cli import main
from tests.campaign.conftest import RULES, make_table


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The commands write no figures here, which would take most of the time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fasc_gpu.campaign.export.write_pictures", lambda *arguments: None)
    make_table(0).to_csv("july.csv", index=False)
    (tmp_path / "rules.toml").write_text(RULES)

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        return "".join(capsys.readouterr())

    run.first = run("analyze july.csv -o out --rules rules.toml --max-clusters 9")
    return run


def test_analyze_says_what_it_chose_and_records_the_command(run):
    assert "chose --similarity dual-cosine: " in run.first
    assert "chose --max-clusters" not in run.first
    assert run.first.count("report.html") == 1
    record = fasc_gpu.Campaign.open("out")._data.record
    assert record.command == "fasc-gpu analyze july.csv -o out --rules rules.toml --max-clusters 9"
    assert ("max_clusters", 9, "you chose it") in record.choices


def test_edits_are_those_of_python_and_reach_the_tables(run):
    run("analyze july.csv -o python --rules rules.toml --max-clusters 9")
    for line in (
        "assign 0,2 mine",
        "assign K-rich K",
        "tag 'rel(-62) > 0.3' big",
        "untag nitrate",
        "assign -1 x",
    ):
        run(f"edit out {line} --no-report")
    assert "Undid" in run("edit out undo --no-report")
    assert "The new clusters are" in run("edit out recluster mine --tau 0.95")
    campaign = fasc_gpu.Campaign.open("python")
    campaign.assign([0, 2], "mine")
    campaign.assign("K-rich", "K")
    campaign.tag("rel(-62) > 0.3", "big")
    campaign.tag(None, "nitrate")
    campaign.recluster("mine", tau_intra=0.95)
    assert fasc_gpu.Campaign.open("out").particles.equals(campaign.particles)
    assert pd.read_csv("out/tables/census.csv")["type"].tolist() == campaign.table("census").index.tolist()
    assert "to the type x. (undone)" in run("edit out log")
    assert f"{campaign.select('big').sum()} of 300 particles" in run("edit out select big")
    run("edit out table time --every 2h --fractions -o time.csv")
    assert len(pd.read_csv("time.csv")) == len(campaign.table("time", every="2h"))
    assert "mine" in run("apply out july.csv -o again")


def test_cluster_leaves_an_analysis_and_its_edits_alone(run):
    run("edit out assign -1,2 mine --no-report")
    for command in ("cluster july.csv", "demo --rows 100"):
        assert "holds an analysis" in run(f"{command} -o out --overwrite", 2)
    assert "Assigned clusters -1, 2 to the type mine." in run("edit out log")


def test_an_analysis_leaves_no_labels_of_an_earlier_cluster_run(run, tmp_path):
    run("cluster july.csv -o plain --no-report --mat")
    assert "nothing to work with" not in run("analyze july.csv -o plain --overwrite")
    assert not {"labels.csv", "clusters.mat", "details.npz"} & {
        path.name for path in (tmp_path / "plain").iterdir()
    }


def test_a_mistake_is_shown_in_its_place(run):
    lines = run("edit out tag 'rel(39) >> 1' x", 2).splitlines()
    assert lines[2].index("^") == lines[1].index(">>") + 1
    assert "--every is for time, and not for census" in run("edit out table census --every 1h", 2)
    assert "name a folder that analyze wrote" in run("edit . undo", 2)

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.campaign import building, steps
from fasc_gpu.cli import main
from tests.campaign.conftest import MZ, RULES, analyze
from tests.checks import assert_same_bits


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def csv(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_csv("july.csv", index=False)
    return "july.csv"


def test_the_result_is_that_of_cluster_whatever_the_input(made, table, csv, tmp_path):
    spectra = fasc_gpu.read(table)
    expected = fasc_gpu.cluster(spectra, **made.result.params)
    assert main(["convert", csv, "-o", "july.fasc"]) == 0
    for number, (given, options) in enumerate(
        [(csv, {}), (spectra, {}), ("july.fasc", {}), (table[MZ].to_numpy(), {"mz": MZ})]
    ):
        campaign = analyze(given, tmp_path / str(number), **options)
        assert_same_bits(campaign.result, expected)
        assert campaign.select("rel(39) > 0.2").tolist() == made.select("rel(39) > 0.2").tolist()
        assert (campaign.folder / "spectra.fasc").exists() == (number != 2)
        assert number == 3 or campaign.table("diurnal").sum(axis=1).equals(made.table("diurnal").sum(axis=1))


def test_the_order_of_the_rows_changes_no_type_and_no_mean(made, table, tmp_path):
    (tmp_path / "rules.toml").write_text(RULES)
    shuffled = analyze(
        table.sample(frac=1, random_state=0, ignore_index=True), tmp_path / "out", tmp_path / "rules.toml"
    )
    found, expected = (c.particles.sort_values("id", ignore_index=True) for c in (shuffled, made))
    assert found.equals(expected)
    assert shuffled.table("spectra").equals(made.table("spectra"))


def test_a_users_store_may_grow_or_move_with_the_campaign(csv, table, tmp_path):
    main(["convert", csv, "-o", "work/july.fasc"])
    before = analyze("work/july.fasc", "work/out").particles
    table.assign(**{"400": 1}).to_csv("august.csv", index=False)
    main(["convert", "august.csv", "-o", "work/july.fasc", "--append"])
    os.rename("work", "moved")
    campaign = fasc_gpu.Campaign.open("moved/out")
    assert campaign.particles[list(before)].equals(before)
    assert campaign.recluster("true") == list(range(7, 14))
    shutil.rmtree("moved/july.fasc")
    with pytest.raises(ValueError, match=r"july\.fasc, which is gone"):
        fasc_gpu.Campaign.open("moved/out").recluster("true")


def test_named_columns_are_queried_by_name(tmp_path):
    frame = pd.DataFrame(np.repeat([[9, 1, 0], [0, 2, 8]], 5, axis=0), columns=["Fe", "Ti", "Al"])
    campaign = analyze(frame, tmp_path / "out", similarity="cosine", missing_polarity="outlier")
    assert campaign.select("rel('Fe') > 0.5").tolist() == [True] * 5 + [False] * 5
    assert campaign.table("clusters")["strongest_peaks"].tolist() == ["Fe Ti", "Al Ti"]
    with pytest.raises(ValueError, match=r"write rel\('Fe'\)"):
        campaign.select("rel(56) > 0")


def test_an_earlier_analysis_is_replaced_only_when_asked_and_its_edits_are_kept(csv):
    first = analyze(csv, None)
    first.assign([0], "mine")
    assert first.folder.name == "july_analysis"
    with pytest.raises(FileExistsError, match="overwrite"):
        analyze(csv, None)
    second = analyze(first.folder / "spectra.fasc", first.folder, overwrite=True, max_clusters=2)
    assert (len(second.log), len(second.particles), len(second.result.counts)) == (0, 300, 2)
    assert '"mine"' in (first.folder / "edits_before_overwrite_1.jsonl").read_text()
    with pytest.raises(ValueError, match="open it again"):
        first.assign([1], "late")


def test_a_failure_leaves_the_folder_as_it_was(csv, tmp_path, monkeypatch):
    folder = analyze(csv, "out").folder
    before = contents(folder)
    monkeypatch.setattr(building, "find_rare", lambda *arguments, **options: 1 / 0)
    for name in ("out", "new"):
        with pytest.raises(ZeroDivisionError):
            analyze(csv, name, overwrite=True, max_clusters=2)
    assert contents(folder) == before
    assert sorted(os.listdir()) == ["july.csv", "out"]


@pytest.mark.parametrize(
    ("options", "rules", "message"),
    [
        ({"tau": 0.7}, "", "'tau' is not one of them"),
        ({"min_support": 0}, "", "min_support must be"),
        ({}, "[[type]\n", "rules.toml: .*line 1"),
        ({}, "[[types]]\n", "'types' is unknown"),
        ({}, '[[type]]\nname = "a"\n', "number 1 needs name and when"),
        ({}, '[[tag]]\nname = "a"\nwhen = "rel(3) >"\n', r"\('a'\): At character 9"),
        ({}, '[[tag]]\nname = "a"\nwhen = "true"\n' * 2, "two rules"),
        ({}, '[[type]]\nname = "a"\nwhen = "size > 1"\n', "only the mean spectrum"),
        ({}, '[[tag]]\nname = "a"\nwhen = "sise > 1"\n', "rule for 'a'.*nothing is called 'sise'"),
    ],
)
def test_a_mistake_is_found_before_the_clustering(csv, tmp_path, monkeypatch, options, rules, message):
    (tmp_path / "rules.toml").write_text(rules)
    monkeypatch.setattr(steps, "cluster", lambda *arguments, **options: pytest.fail("it began"))
    with pytest.raises((ValueError, TypeError), match=message):
        analyze(csv, "out", "rules.toml", **options)
    assert not os.path.exists("out")


def test_no_input_is_overwritten(csv):
    os.rename(csv, "particles.csv")
    for given in ("particles.csv", "."):
        with pytest.raises(ValueError, match="is an input"):
            analyze(given, ".", overwrite=True)

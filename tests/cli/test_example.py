import pytest

import fasc_gpu
from fasc_gpu.cli import main


@pytest.mark.slow
def test_the_example_ends_in_a_report_and_can_be_run_again(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for n_particles in (300, 400):
        assert main(["example", "--particles", str(n_particles)]) == 0
        campaign = fasc_gpu.Campaign.open("fasc_example/analysis")
        assert len(campaign.particles) == n_particles
        assert {"EC", "Sea salt"} <= set(campaign.table("census").index)
        assert capsys.readouterr().out.endswith(f"Open {campaign.folder / 'report.html'}\n")
        report = (campaign.folder / "report.html").read_text("utf-8")
        for expected in (f"fasc-gpu example --particles {n_particles}", "No expert has checked", "aligned"):
            assert expected in report


def test_a_file_of_the_users_own_is_left_alone(tmp_path, capsys):
    (tmp_path / "peaks.csv").write_text("mine")
    assert main(["example", "-o", str(tmp_path)]) != 0
    assert "of your own" in capsys.readouterr().err
    assert (tmp_path / "peaks.csv").read_text() == "mine"

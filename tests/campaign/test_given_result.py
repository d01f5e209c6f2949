import numpy as np
import pytest

import fasc_gpu
from fasc_gpu.campaign.steps import run_analysis
from tests.campaign.conftest import MZ


def adopt(inputs, folder, result, **options):
    return run_analysis(inputs, folder, "aerosol", 3, False, options, "a test", lambda line: None, result)


@pytest.mark.parametrize("options", [{}, {"max_iter": 2}, {"max_iter": 3, "min_support": 30, "rule": "sf"}])
@pytest.mark.filterwarnings("ignore:Stopped at max_iter")
def test_the_clusters_are_kept_and_the_files_are_read_as_they_were(tmp_path, table, options):
    table.to_csv(path := tmp_path / "in.csv", index=False)
    result = fasc_gpu.cluster(fasc_gpu.read(path, exclude_mz=[41]), max_clusters=5, **options)
    campaign = fasc_gpu.Campaign.open(adopt(path, tmp_path / "out", result).folder)
    np.testing.assert_array_equal(campaign.particles["label"], result.labels)
    assert not campaign.select("area(41) > 0").any()
    assert "EC" in campaign.table("census").index


def test_a_matrix_gets_the_mz_that_the_result_knows(tmp_path, table):
    data = fasc_gpu.read(table)
    campaign = adopt(data.spectra, tmp_path / "out", fasc_gpu.cluster(data, max_clusters=5))
    np.testing.assert_array_equal(campaign.spectra([30, 31])[MZ], table.loc[[30, 31], MZ])


def test_other_inputs_and_options_for_clustering_are_refused(tmp_path, table):
    result = fasc_gpu.cluster(table, max_clusters=5)
    for inputs, options, message in (
        (table[:-1], {}, "299 particles, but 300 were clustered"),
        (table[::-1], {}, r"does not fit the clusters in \d+ of its particles, first in row"),
        (table, {"tau_intra": 0.9}, "`tau_intra` would change nothing"),
    ):
        with pytest.raises(ValueError, match=message):
            adopt(inputs, tmp_path / "out", result, **options)
        assert not (tmp_path / "out").exists()

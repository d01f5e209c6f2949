"""One small campaign, made once. Its rules are the tests' own, so that the built-in ones can change."""

import shutil

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.campaign import peak_index
from fasc_gpu.campaign.steps import run_analysis

MZ = [12, 23, 36, 39, 41, 56, 208, -35, -46, -62, -97]
PATTERNS = np.array(
    [
        [50, 0, 80, 0, 0, 0, 0, 0, 5, 5, 60],
        [0, 5, 0, 90, 7, 0, 0, 0, 40, 60, 5],
        [0, 90, 0, 5, 0, 0, 0, 70, 0, 10, 0],
        [0, 0, 0, 0, 0, 80, 0, 0, 70, 0, 0],
    ]
)
RULES = """
[[type]]
name = "K-rich"
when = "rel(39) > 0.5"
[[type]]
name = "EC"
when = "rel(12) + rel(36) > 0.5"
[[type]]
name = "Salt"
when = "rel(23) > 0.5"
[[type]]
name = "Lead"
when = "rel(208) > 0.5"
[[tag]]
name = "nitrate"
when = "rel(-46) + rel(-62) > 0.3"
"""


def make_table(seed, n_rows=300):
    """Two days with a gap between them. Some particles lack a time, a size, a site or their negative ions."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice(4, n_rows, p=[0.4, 0.3, 0.2, 0.1])
    areas = np.rint(PATTERNS[kinds] * rng.lognormal(0, 0.35, (n_rows, len(MZ))))
    areas[rng.random(n_rows) < 0.1, 7:] = 0
    areas[:, 6] = 9 * (rng.random(n_rows) < 0.05)
    areas[:25] = rng.integers(50, size=(25, len(MZ))) * (rng.random((25, len(MZ))) < 0.3)
    areas[25:28], areas[28] = np.eye(len(MZ))[6] * [[7], [8], [9]], 0
    minutes = np.sort(rng.integers(600, size=n_rows) + rng.choice([0, 1500], n_rows))
    facts = {
        "id": [f"p{row}" for row in range(n_rows)],
        "time": (pd.Timestamp("2021-07-09 06:00") + pd.to_timedelta(minutes, "min")).where(minutes % 37 > 0),
        "size_um": np.where(minutes % 29, np.round(rng.lognormal(kinds * 0.4 - 1, 0.3), 2), np.nan),
        "site": rng.choice(np.array(["roof", "=road", None]), n_rows),
        "laser power": rng.integers(5, size=n_rows),
    }
    return pd.concat([pd.DataFrame(facts), pd.DataFrame(areas, columns=MZ)], axis=1)


def analyze(inputs, folder, rules=None, overwrite=False, **options):
    """Without the report, which takes most of the time."""
    fixed = {"similarity": "dual-cosine", "missing_polarity": "match", "max_clusters": 7, "min_support": 4}
    return run_analysis(inputs, folder, rules, 3, overwrite, fixed | options, "a test", lambda line: None)


@pytest.fixture(scope="session")
def table():
    return make_table(0)


@pytest.fixture(scope="session")
def made(tmp_path_factory, table):
    """Its index has several blocks."""
    folder = tmp_path_factory.mktemp("campaign")
    (folder / "rules.toml").write_text(RULES)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(peak_index, "BLOCK_ROWS", 64)
        return analyze(table, folder / "out", folder / "rules.toml")


@pytest.fixture
def campaign(made, tmp_path):
    """A copy that a test may edit."""
    return fasc_gpu.Campaign.open(shutil.copytree(made.folder, tmp_path / "out"))


@pytest.fixture(scope="session")
def shares(table):
    """Each peak as a share of its polarity."""
    sides = [table[[mz for mz in MZ if mz * sign > 0]] for sign in (1, -1)]
    return pd.concat([side.div(side.sum(axis=1), axis=0) for side in sides], axis=1).fillna(0)

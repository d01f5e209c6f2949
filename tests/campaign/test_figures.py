import itertools
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.patches import StepPatch

from fasc_gpu.analysis.mirror import place_labels
from fasc_gpu.analysis.peaks import Axis, Peaks
from fasc_gpu.campaign import figures
from fasc_gpu.campaign.applying import run_apply
from fasc_gpu.campaign.figures import colors
from fasc_gpu.campaign.tables import TABLES, Unavailable
from tests.campaign.conftest import analyze, make_table

NAMES = ["_hidden", r"$\nonsense{$", "<b>&amp;</b>", "海盐"]


def steps(ax):
    return {p.get_label(): p for p in ax.patches if isinstance(p, StepPatch) and p.get_label()}


def census_colors(campaign):
    ax = campaign.figure("census").axes[0]
    names = [label.get_text() for label in ax.get_yticklabels()]
    return {name: to_hex(bar.get_facecolor()) for name, bar in zip(names, ax.patches, strict=True)}


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def test_the_census_and_the_mixing_state_hold_their_tables_numbers(made):
    table, (bars, sizes) = made.table("census"), made.figure("census").axes
    np.testing.assert_allclose([bar.get_width() for bar in bars.patches], 100 * table["share"])
    np.testing.assert_allclose(sizes.collections[-1].get_offsets()[:, 0], table["median_size_um"])
    cells = made.figure("mixing").axes[0].collections[0].get_array()
    np.testing.assert_allclose(cells, 100 * made.table("mixing"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("time", {"every": "2h"}),
        ("time", {"every": "7D", "fractions": True}),
        ("diurnal", {}),
        ("diurnal", {"fractions": True}),
        ("size", {"bins_per_decade": 5}),
        ("size", {"fractions": True}),
    ],
)
def test_steps_hold_their_tables_numbers_in_the_colours_of_the_census(made, name, options):
    table = made.table(name, **options) * (100 if options.get("fractions") else 1)
    drawn = {name: patch for ax in made.figure(name, **options).axes for name, patch in steps(ax).items()}
    for kind in table:
        tops, edges, floor = drawn[kind].get_data()
        np.testing.assert_allclose(tops - floor, table[kind], atol=1e-9)
        starts = matplotlib.dates.date2num(table.index) if name == "time" else table.index
        np.testing.assert_allclose(edges[:-1], starts, rtol=1e-12)
        assert to_hex(drawn[kind].get_facecolor()).upper() == figures.View.of(made).colors[kind]


def test_a_gap_in_sampling_is_marked_as_one(made):
    unsampled = made.table("time", every="1h").isna().all(axis=1)
    assert unsampled.any()
    marked = steps(made.figure("time", every="1h").axes[0])["not sampled"].get_data().values
    np.testing.assert_array_equal(marked == 1, unsampled)


@pytest.mark.parametrize("name", ["spectra", "peaks"])
def test_stems_hold_their_tables_numbers(made, name):
    values, (ax,) = made.table(name)["K-rich"], made.figure(name, types=["K-rich"]).axes
    for sign, line in zip((1, -1), ax.lines, strict=False):
        side = values[(sign * values.index > 0) & (values > 0)]
        side /= side.max() if name == "spectra" else 1
        drawn = dict(zip(sign * line.get_xdata()[1::3], sign * line.get_ydata()[1::3], strict=True))
        assert drawn == pytest.approx(side[side > 0.004].to_dict())
    assert ("K⁺\n39" in [text.get_text() for text in ax.texts]) or name == "peaks"


def test_a_label_that_gives_way_does_not_land_on_another_peak():
    places, heights = np.array([60.0, 62, 72]), np.array([0.4, 0.3, 0.28])
    peaks, tips = Peaks(places, heights, {60.0: "C₅⁻", 62.0: "NO₃⁻"}), np.c_[1.4 * places, 35 * heights]
    labels = {
        peak: tips[peak, 0] + shift for peak, _, shift in place_labels(Axis(places), peaks, tips, 0, 200)
    }
    assert 2 in labels
    for peak, x in labels.items():
        assert np.abs(tips[:, 0] - x).argmin() == peak


def test_a_type_keeps_its_colour_after_edits_and_in_a_later_campaign(campaign, tmp_path):
    before = census_colors(campaign)
    campaign.assign("size > 1", "undone")
    campaign.undo()
    campaign.assign("K-rich", "Smoke")
    campaign.assign("size > 0.3 and type == 'EC'", "Big")
    after = census_colors(campaign)
    assert {name: after[name] for name in before if name != "K-rich"}.items() <= before.items()
    assert len({*after.values(), before["K-rich"]}) == len(after) + 1
    assert len(set(to_rgb(after["unclassified"]))) == 1
    later = run_apply(campaign, make_table(1, 150), tmp_path / "later", False, {}, "", lambda line: None)
    assert census_colors(later).items() <= after.items()
    table, bars = later.table("comparison"), later.figure("comparison").axes[0].patches
    np.testing.assert_allclose([b.get_width() for b in bars], 100 * np.r_[table.earlier_share, table.share])


def test_colours_depend_on_no_later_name_and_never_repeat():
    names = [*map(str, range(8)), "EC", *map(str, range(8, 60)), "Dust"]
    whole = colors.type_colors(["OC", "mine"], names)
    assert len(set(whole.values())) == len(names) + 3
    for count in range(len(names)):
        assert colors.type_colors(["OC", "mine"], names[:count]).items() <= whole.items()


@pytest.mark.parametrize(
    "vision",
    [
        np.eye(3),
        # Without red, green or blue cones, after Machado, Oliveira and Fernandes.
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ],
)
def test_sixteen_types_and_the_grey_differ_in_oklab(vision):
    rgb = np.array([to_rgb(color) for color in (*colors.PALETTE, colors.GREY)])
    seen = (np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92) @ np.transpose(vision)).clip(
        0, 1
    )
    cones = np.cbrt(
        seen @ np.transpose([[0.412, 0.536, 0.051], [0.212, 0.681, 0.107], [0.088, 0.282, 0.630]])
    )
    lab = cones @ np.transpose([[0.210, 0.794, -0.004], [1.978, -2.429, 0.451], [0.026, 0.783, -0.809]])
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(lab, 2)) > 0.06


@pytest.mark.parametrize(
    "name",
    [
        "time",
        "mixing",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("census", "size", "spectra", "clusters")),
    ],
)
def test_users_names_stay_text(campaign, tmp_path, name):
    for cluster, kind in enumerate(NAMES):
        campaign.assign(cluster, kind)
        campaign.tag("size > 1", kind)
    campaign.figure(name, tmp_path / "f.svg")
    shown = texts((tmp_path / "f.svg").read_bytes())
    for kind in NAMES:
        assert sum(kind in text for text in shown) == 1 + (name == "mixing")


@pytest.mark.slow
def test_files_are_of_their_kind_and_settings_neither_change_nor_matter(made, tmp_path):
    made.figure("mixing", tmp_path / "plain.svg")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "pdf.fonttype": 3}):
        settings = dict.copy(matplotlib.rcParams)
        for name in ("f.svg", "f.PDF", "f.png"):
            made.figure("mixing", tmp_path / name)
        assert dict.copy(matplotlib.rcParams) == settings
    assert (tmp_path / "f.svg").read_bytes() == (tmp_path / "plain.svg").read_bytes()
    assert b"/FontFile2" in (pdf := (tmp_path / "f.PDF").read_bytes())
    assert b"/Type3" not in pdf
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("census", {"path": "f.jpg"}, r"\.svg, \.pdf or \.png"),
        ("time", {"types": ["Soot"]}, "types must name some of"),
        ("rare", {"by": "cluster"}, "not for rare"),
        ("rare", {"groups": [99]}, "no rare group 99"),
        ("clusters", {"clusters": [99]}, "no cluster 99"),
        ("comparison", {}, "made by apply"),
    ],
)
def test_refusals_name_their_cause(made, name, options, cause):
    with pytest.raises(ValueError, match=cause):
        made.figure(name, **options)


def test_by_cluster_counts_every_particle_once(made):
    ax, counts = made.figure("census", by="cluster").axes[0], made.result.counts
    assert [label.get_text() for label in ax.get_yticklabels()][:: len(counts)] == ["Cluster 0", "outliers"]
    np.testing.assert_allclose([3 * bar.get_width() for bar in ax.patches], [*counts, 300 - counts.sum()])


def unusual(kind):
    rng = np.random.default_rng(0)
    rows = np.eye(40).repeat(3, axis=0) + 0.01
    if kind == "named":
        return pd.DataFrame(rows[:12, :4], columns=NAMES)
    if kind == "wide":
        return rng.random((4, 50_000)).repeat(3, axis=0) ** 30
    if kind == "one moment and size":
        return pd.DataFrame(rows[:3], columns=range(1, 41)).assign(
            time=pd.Timestamp("2024-01-01"), size_um=1.0
        )
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(10**6, size=120), "s")
    return pd.DataFrame(rows, columns=range(1, 41)).assign(time=times, size_um=rng.lognormal(0, 3, 120))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["named", "wide", "one moment and size", "forty types"])
def test_every_figure_of_unusual_campaigns_keeps_its_words_on_the_page(tmp_path, kind):
    options = {"similarity": "cosine", "missing_polarity": "outlier", "max_clusters": 50, "min_support": 2}
    campaign = analyze(unusual(kind), tmp_path / "out", **options)
    for cluster in range(len(campaign.result.counts) if kind != "wide" else 0):
        campaign.assign(cluster, f"{'Wide name ' * (cluster % 9)}{cluster}")
    drawn = 0
    for name in TABLES:
        try:
            figure = campaign.figure(name)
        except Unavailable:
            continue
        with figures.drawing():
            box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        assert min(box.x0, box.y0, width - box.x1, height - box.y1) > -0.02, name
        drawn += 1
    assert drawn == (7 if kind in ("named", "wide") else 10)
    assert campaign.write().exists()


@pytest.mark.slow
def test_pyplot_is_never_imported(campaign):
    code = "import sys, fasc_gpu; fasc_gpu.Campaign.open(sys.argv[1]).write(); print(sorted(sys.modules))"
    loaded = subprocess.run(
        [sys.executable, "-c", code, campaign.folder], capture_output=True, check=True
    ).stdout
    assert b"'matplotlib.figure'" in loaded
    assert b"pyplot" not in loaded

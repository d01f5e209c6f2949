"""Headless Chromium, as a user. A console error or a request to any other address fails a test."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from bench.browser import Explorer, find_chromium
from tests.campaign.conftest import analyze

pytestmark = pytest.mark.slow

MARKUP = "<img src=//x onerror=alert(1)><b>'&amp;"


@pytest.fixture
def visit():
    if (chromium := find_chromium()) is None:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser, opened = playwright.chromium.launch(executable_path=chromium), []

        def open_page(client, *expected):
            page = browser.new_page(viewport={"width": 1366, "height": 700})
            opened.append((explorer := Explorer(page, client.address), expected))
            return explorer

        yield open_page
        for explorer, expected in opened:
            assert [text for text in explorer.complaints if not any(part in text for part in expected)] == []


def downloaded(explorer, panel, kind):
    explorer.page.wait_for_timeout(150)  # Chromium drops downloads beyond ten a second.
    with explorer.page.expect_download() as download:
        explorer.page.click(f"[data-panel={panel}] >> text={kind}")
    return download.value.path()


def test_a_whole_curation_from_files_equals_the_same_edits_in_python(visit, command, tmp_path):
    peaks = fasc_gpu.datasets.make_particles(3000)[0]
    peaks.to_csv(path := tmp_path / "peaks.csv", index=False)
    explorer = visit(command(path, "-o", tmp_path / "page"))
    page = explorer.page
    page.wait_for_selector("#start-found >> text=3,000, from 1 file", timeout=90_000)
    page.fill("[name=max_clusters]", "60")
    page.click("#start-run")
    page.wait_for_selector("#report", timeout=180_000)
    python = fasc_gpu.analyze(path, tmp_path / "python", max_clusters=60, progress=False)

    def agrees(**chosen):
        explorer.settle()
        assert page.inner_text("#selection-count").startswith(f"{len(python.inspect(**chosen)):,} particle")

    agrees()
    explorer.pick("type:ECOC")
    explorer.pick("type:EC", "Control")
    agrees(selection="type in ('EC', 'ECOC')")
    explorer.press("m")
    merged = python.merge("type in ('ECOC', 'EC')")
    agrees(selection=merged)
    explorer.answer("n", "Soot")
    python.assign(merged, "Soot")

    explorer.press("c")
    for key, decide in (("s", lambda pair: python.skip(*pair)), ("m", python.merge)):
        pair = python.table("merges", undecided=True).loc[0, ["cluster_a", "cluster_b"]].tolist()
        agrees(selection=pair)
        explorer.press(key)
        decide(pair)
    for key, action in (("u", python.undo), ("u", python.undo), ("Control+Shift+Z", python.redo)):
        explorer.press(key)
        action()

    explorer.pick("type:K-rich")
    explorer.brush("hour", 6.5 / 24, 17.5 / 24)
    explorer.brush("size", 0.1, 0.6)
    size = tuple(
        map(float, page.inner_text("#chips button >> nth=1").removesuffix(" µm").split("\N{EN DASH}"))
    )
    chosen = {"selection": "K-rich", "hour": (6, 18), "size": size}
    agrees(**chosen)
    page.reload()
    agrees(**chosen)
    for panel, name in (
        ("spectrum",) * 2,
        ("members", "particles"),
        ("time",) * 2,
        ("hour", "diurnal"),
        ("size",) * 2,
    ):
        saved, expected = (
            pd.read_csv(downloaded(explorer, panel, "CSV")),
            python.inspect(**chosen).table(name),
        )
        np.testing.assert_allclose(saved.iloc[:, -2:], expected.iloc[:, -2:], atol=1e-6)
    for panel in ("spectrum", "members", "time", "hour", "size", "list", "pairs"):
        assert b"<svg" in downloaded(explorer, panel, "SVG").read_bytes()[:500]
    assert downloaded(explorer, "members", "PNG").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv(downloaded(explorer, "list", "CSV"))["type"].tolist() == list(
        python.table("census").index
    )
    explorer.answer("t", "by day")
    python.tag(python.inspect(**chosen).query, "by day")

    page.click("#members", position={"x": 300, "y": 30})
    row = int(page.inner_text("#particle dt:text('Row, from 0') + dd"))
    assert python.select("`by day`")[row]
    assert page.inner_text("#particle h2").startswith(f"Particle {python.particles['particle'][row]}")
    for _ in range(3):
        explorer.press("Escape")
    agrees()

    explorer.click_peak(39)
    page.wait_for_function("() => query.value.startsWith('rel(39) > ')")
    page.keyboard.type("0.3 and siez > 1\n")
    assert page.inner_text("#query-problem mark") == "siez"
    page.fill("#query", "")
    for text in ("rel(39) > 0.3 and ty", " == 'k"):
        page.keyboard.type(text)
        page.keyboard.press("Tab")
    query = "rel(39) > 0.3 and type == 'K-rich'"
    assert page.input_value("#query") == query
    explorer.query(query)
    agrees(where=query)
    explorer.answer("r", "0.93")
    new = python.recluster(query, tau_intra=0.93)
    page.wait_for_selector(f"#toast >> text=Made {len(new)} new clusters", timeout=90_000)
    explorer.press("Escape")
    explorer.pick(f"cluster:{new[0]}")
    explorer.answer("n", "K, split")
    python.assign([new[0]], "K, split")

    for keys, text in (
        ("2", "Particles with peak"),
        ("l3", "Difference in share"),
        ("1p", "Share of signal"),
    ):
        for key in keys:
            explorer.press(key)
        assert text in page.text_content("#spectrum")
    page.click("#tabs >> text=Tags")
    explorer.pick("tag:by day")
    agrees(selection="`by day`")
    assert f"Cluster {new[0]}" in page.text_content("#spectrum")
    page.click("#tabs >> text=Types")
    page.fill("#search", "sea +23")
    assert page.locator("#rows .top").all_inner_texts()[0].split("\n")[1] == "Sea salt"
    page.click("[data-do=help]")
    assert "Skip the candidate" in page.inner_text("dialog")
    explorer.press("Escape")
    page.click("[data-do=log]")
    page.wait_for_selector("dialog li")
    assert page.locator("dialog li span").all_inner_texts() == python.log["description"].tolist()
    explorer.press("Escape")
    explorer.press("w")
    page.wait_for_selector("#toast >> text=are written to", timeout=120_000)

    python.write()
    assert fasc_gpu.Campaign.open(tmp_path / "page").particles.equals(python.particles)
    for name in ("particles.csv", "tables/census.csv"):
        assert (tmp_path / "page" / name).read_bytes() == (tmp_path / "python" / name).read_bytes()


def test_a_stale_tab_is_refused_and_a_dropped_connection_loses_nothing(visit, serve, campaign):
    client = serve(campaign)
    first, second = visit(client, "ERR_INTERNET_DISCONNECTED"), visit(client, "409 (Conflict)")
    first.page.click("#tabs >> text=Rare")
    first.pick("rare:0")
    assert first.page.inner_text("#selection-count").startswith(f"{campaign.rare.counts[0]} particles")
    first.page.click("#tabs >> text=Types")
    second.pick("type:EC")
    second.press("n")
    first.pick("type:EC")
    first.answer("n", "Soot")
    second.page.keyboard.type("Carbon\n")
    second.page.wait_for_selector("dialog .problem >> text=edited elsewhere")
    second.page.wait_for_selector("[data-key='type:Soot']")

    first.page.context.set_offline(True)
    first.page.keyboard.press("u")
    first.page.wait_for_selector("#offline >> text=Every edit that was shown is saved")
    assert first.page.is_visible("[data-key='type:Soot']")
    first.page.context.set_offline(False)
    first.page.wait_for_selector("#offline", state="hidden")
    assert fasc_gpu.Campaign.open(campaign.folder).log["description"].str.endswith("Soot.").tolist() == [True]


def test_names_metadata_and_queries_stay_text(visit, serve, table, tmp_path):
    ions = {mz: f"<a href=//x>{mz}</a>" for mz in table.columns[5:]}
    odd = table.assign(id=MARKUP).rename(columns={"site": f"{MARKUP}!", **ions})
    campaign = analyze(odd, tmp_path / "out", similarity="cosine", missing_polarity="outlier")
    explorer = visit(serve(fasc_gpu.Campaign.open(shutil.move(campaign.folder, tmp_path / "<b>out"))))
    page = explorer.page
    explorer.answer("n", MARKUP)
    explorer.pick(f"type:{MARKUP}")
    explorer.answer("t", MARKUP)
    explorer.query(f'id == "{MARKUP}"')
    page.click("#members", position={"x": 300, "y": 30})
    page.wait_for_selector("#particle dd")
    page.click("[data-do=log]")
    for part in (
        "#rows",
        "#selection-name",
        "#chips",
        "#particle h2",
        "#particle dl",
        "#spectrum",
        "dialog ol",
    ):
        assert MARKUP in page.text_content(part)
    assert "<a href=//x>39</a>" in page.text_content("#members")
    explorer.press("Escape")
    for panel, text in (("members", "<a href=//x>39</a>"), ("spectrum", MARKUP)):
        assert text in "".join(ElementTree.parse(downloaded(explorer, panel, "SVG")).getroot().itertext())
    assert page.inner_text("#title b") == "<b>out"
    assert page.locator("img, svg a, b b, span b:not(.one b), dd b").count() == 0


def test_the_real_ambient_set_fits_a_laptop_and_a_desktop(visit, serve, real_data, tmp_path):
    path, options = real_data / "atofms_milwaukee_peaks.csv.gz", {"max_clusters": 300, "min_support": 2}
    explorer = visit(serve(analyze(path, tmp_path / "out", "auto", **options)))
    explorer.press("c")
    for width, height in ((1000, 600), (1280, 640), (1920, 1000)):
        explorer.page.set_viewport_size({"width": width, "height": height})
        explorer.page.wait_for_function(
            "() => [...document.querySelectorAll('.plot')].every((c) => c.layout.width === c.clientWidth)"
        )
        assert explorer.page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]") == [
            width,
            height,
        ]
        cut = "[...document.querySelectorAll('.bar')].filter((bar) => bar.scrollWidth > bar.clientWidth)"
        assert explorer.page.evaluate(f"{cut}.map((bar) => bar.textContent)") == []


def test_an_edit_is_of_what_the_page_shows_however_slow_the_line(visit, serve, campaign):
    campaign.recluster("type in ('EC', 'K-rich')", tau_intra=0.97, max_clusters=8)
    campaign.tag("size > 0.6", "Salt")
    explorer = visit(serve(campaign), "ERR_FAILED")
    page, held = explorer.page, []

    def edits():
        return fasc_gpu.Campaign.open(campaign.folder).log["description"].tolist()[2:]

    page.route("**/api/look", lambda route: route.abort(), times=1)
    page.click("#tabs >> text=Tags")
    explorer.pick("tag:Salt")
    page.wait_for_selector(f"#selection-count >> text={campaign.particles['Salt'].sum()} particles")

    page.click("#tabs >> text=Types")
    explorer.pick("type:EC")
    explorer.pick("type:K-rich", "Control")
    page.route("**/api/edit", lambda route: held.append(route), times=1)
    page.keyboard.type("mnsulfur\n", delay=30)
    held.pop().continue_()
    page.wait_for_selector("[data-key='type:sulfur']")
    assert [line.split()[-1] for line in edits()] == ["EC.", "sulfur."]

    explorer.answer("n", "unclassified")
    page.route("**/api/look", lambda route: held.append(route), times=1)
    page.keyboard.type("cm", delay=100)
    page.wait_for_selector("#toast >> text=not been drawn")
    held.pop().continue_()
    explorer.settle()
    assert len(edits()) == 3


def test_zoom_and_the_spectrum_that_follows_the_members(visit, serve, campaign, monkeypatch):
    monkeypatch.setattr("fasc_gpu.explorer.workspace._AT_ONCE", 0)
    monkeypatch.setattr("fasc_gpu.campaign.inspecting.members.MOST_MEMBERS", 10)
    explorer = visit(serve(campaign))
    page, held, shown = explorer.page, [], "document.querySelector('#spectrum .plot').layout.xaxis.range"
    page.route("**/api/spectra", lambda route: held.append(route), times=1)
    with page.expect_request("**/api/spectra"):
        explorer.query("size > 0.3")
    assert page.inner_text("#spectrum-note").startswith("From 10 members")
    held.pop().continue_()
    page.wait_for_selector("#spectrum-note >> text=Drag to zoom")
    whole, area = page.evaluate(shown), page.locator("#spectrum .area")
    ends = [{"x": share * area.bounding_box()["width"], "y": 20} for share in (0.1, 0.3)]
    area.drag_to(area, source_position=ends[0], target_position=ends[1])
    assert page.evaluate(shown) == pytest.approx([0.1 * whole[1], 0.3 * whole[1]], abs=1)
    page.click("#unzoom")
    assert page.evaluate(shown) == whole

"""The report's first sections: what the types are, when they came, how large they are, and their tags."""

from __future__ import annotations

from html import escape

import numpy as np

from fasc_gpu.analysis import ions, page
from fasc_gpu.analysis.listing import peak_list
from fasc_gpu.analysis.style import percent
from fasc_gpu.campaign.figures import View
from fasc_gpu.campaign.figures.series import FEWEST_IN_BIN
from fasc_gpu.campaign.report.evidence import UNCHECKED, how_to_name
from fasc_gpu.campaign.report.parts import Pictures, aside, diameter, folded, paragraph, table, type_name
from fasc_gpu.campaign.rules import Rule


def what(view: View, shown: Pictures) -> str:
    if not view.has_types and not view.has_clusters:
        return paragraph("No clusters were found. Try a lower --tau-intra or --min-support.") + _spectra(
            view, shown
        )
    census = shown.show("census", "Census", f"Each {shown.noun}'s share and number of particles.")
    if not view.has_types:
        why = "No rule fits any cluster" if view.data.rules.types else "No rules for types were used"
        why = "No particle has a type" if view.edits else why
        return how_to_name(f"{why}, so the clusters go by their numbers.") + _spectra(view, shown) + census
    caution = aside(
        f"{UNCHECKED} The evidence for each is given below." * (view.data.rules.origin == "built-in")
    )
    return caution + census + _census_table(view) + _spectra(view, shown)


def _census_table(view: View) -> str:
    census, spectra, places = view.table("census"), view.table("spectra"), view.axis.places
    columns = {
        "Type": [type_name(view, name) for name in census.index],
        "Particles": [f"{count:,}" for count in census["particles"]],
        "Share": [escape(percent(share)) for share in census["share"]],
        "Clusters": [f"{count:,}" for count in census["clusters"]],
    }
    if census["median_size_um"].notna().any():
        columns["Median size"] = list(map(diameter, census["median_size_um"]))
    if view.data.result.mz is not None and (places < 0).any() and (places > 0).any():
        # A particle's shares of a polarity add up to 1 if it has any such ion, and otherwise to 0.
        columns["Has negative ions"] = [f"{share:.0%}" for share in spectra[places < 0].sum()]
    columns["Strongest peaks"] = [peak_list(view.axis, view.peaks_of_type(n)) for n in census.index]
    return table(columns, zip(*columns.values(), strict=True), "numbers whole")


def _spectra(view: View, shown: Pictures) -> str:
    both = ", with positive ions up and negative ions down, each" if (view.axis.places < 0).any() else ","
    caption = f"Mean spectra{both} scaled to the tallest peak. n is the number of particles."
    caption += f" {ions.CAVEAT}" * (view.ions and view.axis.is_mz)
    common = shown.show(
        "peaks", "Peak frequencies", f"The share of each {shown.noun}'s particles that have a peak."
    )
    return shown.show("spectra", "Mean spectra", caption) + folded(
        "How many particles have each peak", common
    )


def comparison(view: View, shown: Pictures) -> str:
    if (earlier := view.data.record.earlier) is None:
        return ""
    now, lines = float(np.mean(view.data.result.labels >= 0)), view.table("comparison")
    text = (
        f"These particles were given to the clusters of {earlier['folder']}, with its types, tags and edits. "
        f"The clusters take in {percent(now)} of them, against {percent(earlier['clustered'])} there."
    )
    cells = (
        (
            escape(line.Index),
            *(f"{line.earlier_particles:,}", f"{line.particles:,}"),
            *(escape(percent(line.earlier_share)), escape(percent(line.share))),
            f"{100 * (line.share - line.earlier_share):+.1f} points".replace("-", "\N{MINUS SIGN}"),
        )
        for line in lines.itertuples()
    )
    heads = ("Type", "Particles then", "Particles now", "Share then", "Share now", "Change")
    figure = shown.show(
        "comparison", "Comparison", "Open marks are the earlier campaign, and filled ones this one."
    )
    return paragraph(text) + figure + table(heads, cells, "numbers whole")


def _missing(noun: str) -> str:
    return aside(
        f"There is no plot by {noun}, as no particle has a usable {noun}. If the input has them, name their "
        f"column with --{noun}-column ({noun}_column= in Python)."
    )


def when(view: View, shown: Pictures) -> str:
    if "time" not in view.tables:
        return _missing("time")
    counts = view.table("time")
    gaps = " A step without any particle is hatched, as not sampled." * bool(counts.isna().any(axis=None))
    html = shown.show("time", "Counts over time", f"Particles over time, stacked by {shown.noun}.{gaps}")
    html += shown.show(
        "time_fractions", "Shares over time", "The same as shares, with the number of particles above."
    )
    caption = (
        "The mean count in each hour of the input's clock, over the days on which that hour was sampled."
    )
    daily = shown.show("diurnal", "Daily cycle", f"{caption} Each panel has its own scale.")
    daily += shown.show("diurnal_fractions", "Shares by hour", "The same as shares.")
    if len(counts) < 2 or counts.index[-1] - counts.index[0] < np.timedelta64(2, "D"):
        return html + folded(
            "By hour of the day (under two days were sampled, too few to show a cycle)", daily
        )
    return html + daily


def how_large(view: View, shown: Pictures) -> str:
    if "size" not in view.tables:
        return _missing("size")
    caption = (
        "Particles in bins of equal logarithmic width, 16 to a decade. Each panel has its own scale. These "
        "are counts as detected, not corrected for how the instrument's efficiency depends on size."
    )
    shares = (
        f"Shares by size. Outer bins of under {FEWEST_IN_BIN} particles are cut off, if three others remain."
    )
    return shown.show("size", "Size distributions", caption) + shown.show(
        "size_fractions", "Shares by size", shares
    )


def tags(view: View, shown: Pictures) -> str:
    if not view.state.tags:
        return ""
    rules = {rule.name: rule for rule in view.data.rules.tags}
    rules |= {e["tag"]: Rule(e["tag"], e["query"], "Your edit.") for e in view.edits if e["edit"] == "tag"}
    lines = []
    for name, tag in view.state.tags.items():
        count, query = int(np.count_nonzero(tag)), folded("Query", page.element("pre", rules[name].when))
        share = escape(percent(count / len(tag)))
        lines.append((escape(name), f"{count:,}", share, escape(rules[name].about) + query))
    caption = (
        f"{'Mixing state: the' if view.ions else 'The'} share of each {shown.noun}'s particles with each tag."
    )
    if (view.axis.places < 0).any():
        caption += (
            " A particle without negative ions cannot show a tag that needs them, so such shares are too low."
        )
    return shown.show("mixing", "Tags", caption) + table(
        ("Tag", "Particles", "Share", "Basis"), lines, "numbers whole"
    )

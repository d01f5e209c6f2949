"""The evidence for each type's name: the rule or the edit that gave it, and the peaks that it read."""

from __future__ import annotations

from html import escape

import numpy as np

from fasc_gpu.analysis import page
from fasc_gpu.analysis.style import counted
from fasc_gpu.campaign import folder as files
from fasc_gpu.campaign.edits import UNCLASSIFIED, describe
from fasc_gpu.campaign.figures import View
from fasc_gpu.campaign.query import columns_at, peak_terms
from fasc_gpu.campaign.query_syntax import quote
from fasc_gpu.campaign.report.parts import aside, folded, paragraph, type_name, with_command
from fasc_gpu.campaign.rules import Rule
from fasc_gpu.runtime.arrays import Array

UNCHECKED = (
    "The names are suggestions from the built-in rules, which are model-written from the usual readings of "
    "such spectra. No expert has checked them."
)


def how_to_name(opening: str) -> str:
    return with_command(f"{opening} To name clusters yourself, run", "fasc-gpu edit DIR assign 0,5,7 NAME")


def evidence(view: View) -> str:
    if not view.has_types:
        return ""
    data, rules = view.data, view.data.rules.types
    as_found = view.state.labels is data.result.labels
    means = view.cluster_means if as_found else data.means(data.result.labels, len(data.result.counts) + 1)
    of_cluster = np.array([*data.record.rule_of_cluster, -1])
    named = means.merged(of_cluster, len(rules) + 1)
    spectra, frequencies, html = named.spectra, named.frequencies, _introduction(view)
    for name in view.table("census").index.drop(UNCLASSIFIED, errors="ignore"):
        html += f"<h3>{type_name(view, name)}</h3>"
        own = {number: rule for number, rule in enumerate(rules) if rule.name == name}
        for number, rule in own.items():
            if count := named.counts[number]:
                clusters = counted(int(np.count_nonzero(means.counts[of_cluster == number])), "cluster")
                summary = f"The rule, which named {clusters} with {counted(count, 'particle')}"
                html += _rule(rule, _markers(view, rule.when, spectra[number], frequencies[number]), summary)
        whole = view.table("spectra")[name].to_numpy(), view.table("peaks")[name].to_numpy()
        for edit in view.edits:
            if edit.get("type") == name:
                html += paragraph(f"Your edit: {describe(edit)}") + _markers(
                    view, edit.get("query", "true"), *whole
                )
            elif name in edit.get("types", ()):
                html += paragraph(f"Suggested by the rules after your edit: {describe(edit)}")
                for rule in (rule for number, rule in own.items() if not named.counts[number]):
                    html += _rule(rule, _markers(view, rule.when, *whole), "A rule for this name")
    return html


def _introduction(view: View) -> str:
    rules = view.data.rules
    if not rules.types:
        return paragraph("No rules for types were used. You assigned each of these.")
    source = (
        UNCHECKED
        if rules.origin == "built-in"
        else f"The names are suggested by the rules in {rules.origin}."
    )
    return how_to_name(
        f"{source} A cluster takes the name of the first rule that its mean spectrum meets. To use rules of "
        f"your own, copy {files.RULES} from this folder, edit it, and analyze again with --rules FILE."
    ) + aside(
        "Each box is a peak that the rule reads, whether it asks for it or rules it out. It gives the peak's "
        "mean share of its polarity's signal, which a rule writes as rel(), and how many particles have it. "
        "Both are measured on the particles that the rule named, or after an edit on all of the type."
    )


def _rule(rule: Rule, markers: str, summary: str) -> str:
    return paragraph(rule.about) + markers + folded(escape(summary), page.element("pre", rule.when))


def _terms(view: View, query: str) -> dict[str, Array]:
    """The columns that a query reads, by what they are called."""
    axis, mz, terms = view.axis, view.data.result.mz, peak_terms(query)
    if axis.names is not None:
        quoted = ((c, (quote(name), f'"{name}"')) for c, name in enumerate(axis.names))
        return {axis.name(c): np.array([c]) for c, forms in quoted if any(form in query for form in forms)}
    if mz is None:
        return {f"{a:g}" + f" to {b:g}" * (a != b): np.arange(int(a), int(b) + 1) for a, b in terms}
    terms.sort(key=lambda term: (term[0] < 0, abs(term[0])))
    return {axis.name(a) + f" to {axis.name(b)}" * (a != b): columns_at(mz, a, b) for a, b in terms}


def _markers(view: View, query: str, spectrum: Array, common: Array) -> str:
    named, boxes = view.peaks(spectrum).ions, ""
    for title, columns in _terms(view, query).items():
        share, single = spectrum[columns].sum(), len(columns) == 1
        ion = named.get(view.axis.places[columns[0]], "") if single else ""
        have = f"in {'' if len(columns) < 2 else '≥'}{common[columns].max(initial=0):.0%}"
        cells = page.element("strong", f"{title} {ion}".strip()) + page.element("span", f"{share:.1%}")
        tint = min(max(share, 0) ** 0.5, 0.6)
        boxes += (
            f'<div style="background: rgba(86,180,233,{tint:.2f})">{cells}{page.element("small", have)}</div>'
        )
    return f"<div class=markers>{boxes}</div>" if boxes else ""

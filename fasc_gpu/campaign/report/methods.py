"""A paragraph for a paper's methods section, with only what was done in this run."""

from __future__ import annotations

from typing import Any

import numpy as np

from fasc_gpu.analysis import page
from fasc_gpu.analysis.report import ending
from fasc_gpu.analysis.style import counted, percent
from fasc_gpu.campaign.edits import UNCLASSIFIED, describe
from fasc_gpu.campaign.figures import View
from fasc_gpu.campaign.reclustering import plain
from fasc_gpu.campaign.report.parts import aside, paragraph
from fasc_gpu.result import Result
from fasc_gpu.sources.axis import bin_width_of

_CITATION = (
    "Shao Shi, Xin Yang, Huiran Feng, Jianhuai Ye, Tianlong Hu, Yaling Zeng, Tzung-May Fu, Lei Zhu, Huizhong "
    "Shen, Chen Wang and Shu Tao, A Flexible Adaptive Stable Clustering Algorithm for Archive-Scale Online "
    "Mass Spectrometry. fasc_gpu is an independent implementation of their method."
)
_RULES = {"dass": "density-augmented similarity selection (DASS)", "sf": "the similarity-first rule"}


def how_it_ended(result: Result) -> str:
    best = result.stop_reason in ("plateau", "converged")
    return ending(result) + " The iteration that clustered the most particles was kept." * best


def methods(view: View) -> str:
    sentences = [*_clustering(view), *_naming(view)]
    html = aside("A paragraph for a methods section. Add your instrument and your sampling.")
    html += f"<blockquote>{paragraph(' '.join(sentences))}</blockquote>" + aside(f"Please cite: {_CITATION}")
    html += page.element("h3", "Edits")
    edits = "".join(page.element("li", describe(edit)) for edit in view.edits)
    return html + (f"<ol>{edits}</ol>" if edits else paragraph("No edit is in force."))


def _clustering(view: View) -> list[str]:
    data, result = view.data, view.data.result
    version = data.record.versions.get("fasc-gpu", "")
    tool = f"the FASC algorithm (Shi et al.), as implemented in fasc_gpu {version}"
    spectra = f"The spectra of {counted(data.n_particles, 'particle')}"
    share = percent(float(np.mean(result.labels >= 0)))
    clusters = counted(len(result.counts), "cluster")
    if data.record.earlier is not None:
        return [
            f"{spectra} were assigned to the fixed centres of {clusters} that had been found in an "
            f"earlier campaign with {tool}, using {_settings(result)}",
            f"These clusters took in {share} of the particles.",
        ]
    return [
        f"{spectra} were clustered with {tool}, using {_settings(result)}",
        *_preparation(result),
        how_it_ended(result),
        f"This gave {clusters}, holding {share} of the particles.",
    ]


def _preparation(result: Result) -> list[str]:
    reading, steps = result._reading, []
    if reading.get("align") or reading.get("align_ions"):
        steps.append("each particle's mass scale was aligned to a list of expected ions")
    if result.mz is not None and (width := bin_width_of(result.mz)):
        steps.append(f"peaks were held in m/z bins of width {width:g}")
    if others := [f"{name}={value}" for name, value in reading.items() if not name.startswith("align")]:
        steps.append(f"they were selected with {' and '.join(others)}")
    return [f"Before clustering, {'; '.join(steps)}."] if steps else []


def _settings(result: Result) -> str:
    params: dict[str, Any] = result.params
    score, budget = params["similarity"], params["max_clusters"]
    parts = [
        f"the {score if isinstance(score, str) else f'custom {plain(score)}'} similarity"
        + f" after a {params['transform']} transform" * bool(params["transform"]),
        _RULES.get(params["rule"], params["rule"]),
        f"thresholds of {params['tau_intra']:g} to join a cluster and {params['tau_inter']:g} to merge two",
        "no limit on the number of clusters" if budget is None else f"a budget of {budget} clusters",
        f"at least {counted(params['min_support'], 'particle')} in a cluster",
    ]
    text = f"{_listed(parts)}."
    if result._model.score.layout.n_parts == 2:
        fate = (
            "compared only with clusters that lack the same"
            if params["missing_polarity"] == "match"
            else "left out"
        )
        text += f" Particles that lack a polarity were {fate}."
    return text


def _naming(view: View) -> list[str]:
    rules, rare, sentences = view.data.rules, view.data.rare, []
    source = (
        "the program's built-in marker-ion rules"
        if rules.origin == "built-in"
        else f"the rules in {rules.origin}"
    )
    if rules.types:
        whose = "mean spectra" if view.data.record.earlier is None else "mean spectra in the earlier campaign"
        sentences.append(f"Types were suggested for the clusters from their {whose} by {source}.")
    if tags := [rule.name for rule in rules.tags]:
        by = "Rules from the same set" if rules.types else source[0].upper() + source[1:]
        sentences.append(f"{by} tagged single particles for {_listed(tags)}.")
    if rules.origin == "built-in":
        sentences.append(
            "These rules were written by a language model and have not been checked by an expert."
        )
    if view.edits:
        sentences.append(f"The result was then changed by {counted(len(view.edits), 'recorded edit')}.")
    if view.has_types:
        named = view.table("census").drop(UNCLASSIFIED, errors="ignore")["particles"]
        share = percent(named.sum() / view.data.n_particles)
        sentences.append(f"In all, {share} of the particles were assigned to {counted(len(named), 'type')}.")
    groups = counted(len(rare.counts), "group") if len(rare.counts) else "no group"
    return [
        *sentences,
        f"A search among the outliers found {groups} of at least {rare.min_rows} similar particles.",
    ]


def _listed(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])}{',' * (len(parts) > 2)} and {parts[-1]}"

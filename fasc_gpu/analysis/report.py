"""One HTML file that shows a result and needs no network."""

from __future__ import annotations

import os

from fasc_gpu.analysis import ions, page, plot_quality, plot_rows, plot_spectra
from fasc_gpu.analysis.details import Details, versions
from fasc_gpu.analysis.listing import cluster_table
from fasc_gpu.analysis.peaks import axis_of, scaled_apart
from fasc_gpu.analysis.python_call import python_call
from fasc_gpu.analysis.reasons import EMPTY, NO_NEGATIVE, NO_POSITIVE, budget_advice, polarity_advice
from fasc_gpu.analysis.style import counted, percent
from fasc_gpu.analysis.tables import Table
from fasc_gpu.io.atomic import atomic_write
from fasc_gpu.result import Result
from fasc_gpu.similarity.custom import describe

_IN_CENSUS, _IN_ATLAS, _IN_BLENDING, _NOTES_AT_TOP, _MOST_TEXTS = 20, 12, 50, 8, 200
_ENDINGS = {
    "fixed-point": "reached a fixed point",
    "limit-cycle": "entered a limit cycle",
    "converged": "converged within the tolerance",
    "plateau": "stopped improving",
    "max-iter": "reached max_iter without converging",
    "stopped": "was stopped before it converged",
}


def write_report(path: str | os.PathLike[str], result: Result, details: Details | None = None) -> None:
    """Write the report. `details`, from `collect`, adds what only the data and its metadata can tell."""
    if details is not None:
        details.check(result)
    with atomic_write(path) as file, page.drawing():
        sections = {
            "Census": _census(result),
            "Spectra": _atlas(result),
            "All clusters": cluster_table(result) if len(result.counts) else "",
            "Time and size": _time_and_size(result, details),
            "Embedding": _embedding(details) if details else "",
            "Separation": _blending(result),
            "Outliers": _outliers(result, details),
            "Convergence": _convergence(result),
            "Reproducing the run": _provenance(result, details),
        }
        shown = {name: html for name, html in sections.items() if html}
        file.write(page.document("FASC clustering report", _opening(result, details), shown))


def _largest(result: Result, most: int) -> str:
    n_clusters = len(result.counts)
    return f"the {most} largest of {n_clusters:,} clusters" if n_clusters > most else "all clusters"


def ending(result: Result) -> str:
    how = _ENDINGS.get(result.stop_reason, result.stop_reason)
    return f"The run {how} after {counted(result.n_iter, 'iteration')}."


def _opening(result: Result, details: Details | None) -> str:
    params, n_rows, n_members = result.params, len(result.labels), int(result.counts.sum())
    score = describe(given) if callable(given := params["similarity"]) else given
    inputs = details.inputs if details else ()
    names = ", ".join(map(os.path.basename, inputs[:3])) + f" and {len(inputs) - 3:,} more" * (
        len(inputs) > 3
    )
    headline = {
        "Rows": f"{n_rows:,}",
        "Clusters": f"{len(result.counts):,}",
        "In clusters": percent(n_members / n_rows),
        "Outliers": f"{n_rows - n_members:,}",
    }
    summary = (
        f"Similarity {score}, rule {params['rule'].upper()}, tau_intra {params['tau_intra']:g}, "
        f"tau_inter {params['tau_inter']:g}. {ending(result)}"
    )
    if not len(result.counts):
        summary += " It found no clusters: try a lower tau_intra or min_support."
    html = page.element("div", names, "aside") + page.facts(headline, "headline") + page.element("p", summary)
    notes = list(details.notes if details else ())
    if (rest := len(notes) - _NOTES_AT_TOP) > 0:
        notes[_NOTES_AT_TOP:] = [f"and {rest:,} more, under Reproducing the run"]
    return (
        html
        + page.notice("What was left out", _left_out(result, details))
        + page.notice("Notes on the input", notes)
    )


def _left_out(result: Result, details: Details | None) -> list[str]:
    n_rows, lines = len(result.labels), []
    if n_outliers := n_rows - int(result.counts.sum()):
        lines.append(
            f"{counted(n_outliers, 'row')} ({percent(n_outliers / n_rows)}) joined no cluster. "
            "Such rows are called outliers."
        )
    if details is not None and (empty := int(details.reasons[EMPTY])):
        lines.append(f"There are no peaks in {counted(empty, 'outlier')}.")
    if details is not None and (lacking := int(details.reasons[[NO_POSITIVE, NO_NEGATIVE]].sum())):
        lines.append(
            f"One polarity is missing from {counted(lacking, 'outlier')}. "
            'missing_polarity="match" lets such rows form clusters of their own.'
        )
    return lines + [advice for advice in (budget_advice(result), polarity_advice(result)) if advice]


def _census(result: Result) -> str:
    if not len(result.counts):
        return ""
    figure = page.new_figure(0.85 + 0.21 * (min(len(result.counts), _IN_CENSUS) + 2), right=2.2)
    plot_spectra.census(result, clusters=range(len(result.counts))[:_IN_CENSUS], ax=figure.add_subplot())
    return page.picture(figure, "Census", f"Shares and top peaks of {_largest(result, _IN_CENSUS)}.")


def _atlas(result: Result) -> str:
    if not (down := -(-min(len(result.counts), _IN_ATLAS) // 2)):
        return ""
    figure = page.new_figure(2.3 * down + 0.25, left=0.6)
    axes = figure.subplots(down, 2, squeeze=False, gridspec_kw={"hspace": 0.3, "wspace": 0.1})
    plot_spectra.atlas(result, axes=axes)
    caption = f"Centres of {_largest(result, _IN_ATLAS)}, scaled to the tallest peak"
    caption += " of each polarity" * scaled_apart(result)
    caption += f", after the {transform} transform." if (transform := result.params["transform"]) else "."
    if axis_of(result).is_mz and transform in (None, "sqrt"):
        caption += f" {ions.CAVEAT}"
    return page.picture(figure, "Spectra", caption)


def _time_and_size(result: Result, details: Details | None) -> str:
    if details is None:
        return page.element(
            "p", "There are no plots by time or size, as only the result was at hand.", "aside"
        )

    def caption(table: Table, noun: str) -> str:
        missing = len(result.labels) - int(table.counts.sum())
        left_out = f" Left out: {counted(missing, 'row')} with no {noun}." if missing else ""
        return f"Rows by {noun}, stacked by cluster.{left_out}"

    html = ""
    for table, draw, noun in (
        (details.times, plot_rows.times, "time"),
        (details.sizes, plot_rows.sizes, "size"),
    ):
        if table is None:
            text = (
                f"There is no plot by {noun}, as no row had a usable {noun}. If the input has them, "
                f"name their column with --{noun}-column, or in Python pass {noun}s= to plot.collect."
            )
            html += page.element("p", text, "aside")
        else:
            figure = page.new_figure(3.1, right=1.5, top=0.1)
            draw(details, ax=figure.add_subplot())
            html += page.picture(figure, f"Counts by {noun}", caption(table, noun))
    return html


def _embedding(details: Details) -> str:
    if (embedded := details.embedding) is None:
        return ""
    figure = page.new_figure(6.4, 8.2, left=0.4, right=1.5, top=0.1, bottom=0.4)
    plot_rows.embedding(embedded, ax=figure.add_subplot())
    caption = (
        f"{plot_rows.method_name(embedded)} of {counted(len(embedded.points), 'row')}, computed from the "
        "spectra alone. Colours and centres are laid over it afterwards. A sample favours rare clusters, so "
        "areas do not show shares."
    )
    return page.picture(figure, "Embedding", caption)


def _blending(result: Result) -> str:
    if len(result.counts) < 2:
        return ""
    figure = page.new_figure(6.7, 7.1, left=0.9, right=1.2, top=1.15)
    plot_quality.blending(result, clusters=range(len(result.counts))[:_IN_BLENDING], ax=figure.add_subplot())
    caption = (
        f"How distinct the centres are, for {_largest(result, _IN_BLENDING)}. Above the diagonal, blue pairs "
        "are less similar than tau_inter and red pairs more. Below it, a dot marks a blending pair: one "
        "centre is within tau_intra of the other. The bars are shares of all rows."
    )
    return page.picture(figure, "Similarity of centres", caption)


def _outliers(result: Result, details: Details | None) -> str:
    figure = page.new_figure(3)
    left, right = figure.subplots(1, 2, width_ratios=(1.2, 1), gridspec_kw={"wspace": 0.55})
    plot_quality.similarities(result, ax=left)
    plot_quality.outlier_reasons(result, details, ax=right)
    params = result.params
    far = result._model.score.far(params["tau_intra"])
    caption = (
        "Left: the similarity of members to their own centre, and of outliers to the nearest. "
        f"Right: why rows are outliers. Near means a similarity of at least {far:.3g}."
    )
    if details is None:
        caption += " The spectra were not at hand, so empty rows and missing polarities are not told apart."
    return page.picture(figure, "Similarities and outliers", caption)


def _convergence(result: Result) -> str:
    figure = page.new_figure(2.6, top=0.1)
    axes = figure.subplots(1, 3, gridspec_kw={"wspace": 0.35})
    plot_quality.cluster_curve(result, ax=axes[0])
    plot_quality.outlier_curve(result, ax=axes[1])
    plot_quality.convergence(result, ax=axes[2])
    caption = f"{ending(result)} Stability compares each iteration with the one before."
    return page.picture(figure, "Convergence", caption)


def _provenance(result: Result, details: Details | None) -> str:
    html = ""
    lists = {"Input": details.inputs, "More notes": details.notes[_NOTES_AT_TOP:]} if details else {}
    for title, texts in lists.items():
        if texts:
            more = [f"and {len(texts) - _MOST_TEXTS:,} more"] * (len(texts) > _MOST_TEXTS)
            html += page.element("h3", title) + page.bullets([*texts[:_MOST_TEXTS], *more])
    run = {"Backend": result.backend, "Iterations took": f"{result.history['seconds'].sum():.2f} s"}
    html += page.element("h3", "Parameters") + page.element("pre", python_call(result)) + page.facts(run)
    html += page.element("h3", "Versions" if details else "Versions that drew this report")
    return html + page.facts(details.versions if details else versions())

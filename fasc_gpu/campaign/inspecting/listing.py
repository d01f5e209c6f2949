"""Every type, cluster and rare group with its summary."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from fasc_gpu.analysis.peaks import center_peaks
from fasc_gpu.campaign.inspecting.inspector import Inspector, Summary
from fasc_gpu.campaign.state import State
from fasc_gpu.campaign.tables import rare, type_order


class Listing(NamedTuple):
    everything: Summary
    types: dict[str, Summary]  # by falling size, with the unclassified last
    clusters: dict[int, Summary]  # -1 stands for the outliers
    # Each type's clusters, with the summary of their share in it, or None if that is the whole cluster.
    shares: dict[str, dict[int, Summary | None]]


def list_state(inspector: Inspector, state: State) -> Listing:
    of_cluster: dict[int, tuple[int, ...]] = defaultdict(tuple)
    of_type: dict[int, dict[int, tuple[int, ...]]] = defaultdict(lambda: defaultdict(tuple))
    for part, (label, kind) in enumerate(
        zip(state.part_labels.tolist(), state.part_types.tolist(), strict=True)
    ):
        of_cluster[label] += (part,)
        of_type[kind][label] += (part,)
    summary, named = (
        inspector.facts(state).summary,
        {state.type_names[t]: of_type[t] for t in type_order(state)},
    )
    return Listing(
        summary(tuple(range(len(state.part_types)))),
        {
            name: summary(tuple(part for parts in own.values() for part in parts))
            for name, own in named.items()
        },
        {label: summary(parts) for label, parts in of_cluster.items()},
        {
            name: {
                label: None if parts == of_cluster[label] else summary(parts) for label, parts in own.items()
            }
            for name, own in named.items()
        },
    )


def list_rare(inspector: Inspector, state: State) -> list[Summary]:
    data = inspector.data
    facts = zip(
        data.rare.counts.tolist(), rare(data, state)["median_size_um"], data.rare.centers, strict=True
    )
    return [
        Summary.of(count, size, center_peaks(data.result, inspector.axis, center, ions=False))
        for count, size, center in facts
    ]

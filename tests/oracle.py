"""One iteration of FASC in Python integers: slow, plain, and sharing no code with the package.

A row is a list of polarities. A polarity is a list of integers in units of 2**-24, whose first place is
1.0 if the polarity is empty and `missing_polarity="match"`, and otherwise 0.
"""

import math
from fractions import Fraction
from typing import NamedTuple

ONE = 2**24


class Cluster(NamedTuple):
    center: list
    support: int


def normalise(values):
    shift = math.frexp(max(abs(value) for value in values))[1]
    scaled = [math.ldexp(value, -shift) for value in values]
    squares = 0.0
    for value in scaled:  # not sum(), which compensates from Python 3.12 on
        squares += value * value
    return [round(value / math.sqrt(squares) * ONE) if squares else 0 for value in scaled]


def prepare(values, similarity="cosine", missing_polarity="outlier"):
    half = len(values) // 2
    sides = [values[:half], values[half:]] if similarity == "dual-cosine" else [values]
    match = missing_polarity == "match" and any(values)
    return [normalise([int(match and not any(side)), *side]) for side in sides]


def flatten(row, marked):
    """In the columns of the package's prepared rows."""
    return [value for side in row for value in (side if marked else side[1:])]


def similarity(a, b):
    dots = [sum(x * y for x, y in zip(*sides, strict=True)) for sides in zip(a, b, strict=True)]
    return Fraction(min(dots), ONE * ONE)


def threshold(tau, n_columns):
    return Fraction(tau - math.sqrt(n_columns) / ONE)


def total(rows):
    return [[sum(column) for column in zip(*sides, strict=True)] for sides in zip(*rows, strict=True)]


def canonical(cluster):
    return -cluster.support, [[-value for value in side] for side in cluster.center]


def cluster_of(members):
    return Cluster([normalise(side) for side in total(members)], len(members))


def assign(row, centers, bonuses, least):
    """The row's label, and its similarity to that centre or else to the nearest."""
    scores = [similarity(row, center) for center in centers]
    admissible = [k for k, score in enumerate(scores) if score >= least]
    if not admissible:
        return -1, max(scores, default=0)
    winner = max(admissible, key=lambda k: scores[k] + Fraction(bonuses[k]))  # max keeps the first
    return winner, scores[winner]


def merge(groups, least):
    while True:
        waiting = sorted(groups, key=lambda members: canonical(cluster_of(members)))
        waiting = [(cluster_of(members).center, members) for members in waiting]
        merged = []
        while waiting:
            (anchor, members), *others = waiting
            waiting = []
            for center, more in others:
                if similarity(anchor, center) >= least:
                    members = members + more
                else:
                    waiting.append((center, more))
            merged.append(members)
        if len(merged) == len(groups):
            return merged
        groups = merged


def iterate(rows, clusters, n_columns, params, budget):
    """The labels, the clusters before promotion, and how many were merged and dissolved."""
    clusters = sorted(clusters, key=canonical)
    density = params.density_function or (lambda size: size)
    weight = params.density_weight if params.rule == "dass" else 0
    bonuses = [weight * density(cluster.support) for cluster in clusters]
    centers = [cluster.center for cluster in clusters]
    labels = [assign(row, centers, bonuses, threshold(params.tau_intra, n_columns))[0] for row in rows]

    groups = [
        [row for row, label in zip(rows, labels, strict=True) if label == k]
        for k in range(len(clusters))
        if k in labels
    ]
    separate = merge(groups, threshold(params.tau_inter, n_columns))
    supported = [cluster_of(members) for members in separate if len(members) >= params.min_support]
    kept = sorted(supported, key=canonical)[:budget]
    n_merged = len(groups) - len(separate)
    return labels, kept, n_merged, len(clusters) - n_merged - len(kept)

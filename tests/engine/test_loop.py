import math

import numpy as np
import pytest

from fasc_gpu.engine.loop import Engine
from fasc_gpu.engine.state import State
from tests import oracle
from tests.checks import assert_guarantees, assert_identical, assert_same_bits, fit
from tests.makers import SCORE_OPTIONS, angles_of, cos, fan, messy
from tests.rigs import open_shard, params_of

ORACLE_OPTIONS = [
    {"tau_intra": 0.7},
    {"tau_intra": 0.85, "tau_inter": 0.5, "rule": "sf", "max_clusters": None},
    {"tau_intra": 0.5, "tau_inter": 0.9, "density_weight": 0.01, "min_support": 4},
    {"tau_intra": 0.6, "density_weight": 0.1, "density_function": math.log, "max_clusters": [20, 3, 2]},
    {"tau_intra": 0.6, "tau_inter": 2, "density_weight": 1e18, "min_support": 1, "max_clusters": [20, 6]},
]


@pytest.mark.parametrize("score", SCORE_OPTIONS.values(), ids=SCORE_OPTIONS)
@pytest.mark.parametrize("case", range(len(ORACLE_OPTIONS)))
def test_each_step_equals_the_integer_oracle(backend, score, case):
    X = messy(case, 70, 12, fill=(0.2, 0.9)[case % 2], signed=case == 2)
    params = params_of(**ORACLE_OPTIONS[case])
    worker, shard = open_shard(backend, X, batch_size=32, **score)
    engine, marked = Engine(shard, worker, params), worker.score.layout.marked
    rows = [oracle.prepare(row, **score) for row in X.tolist()]
    usable = [row for row in rows if oracle.similarity(row, row) > 0.9]

    def table(clusters):
        units = [oracle.flatten(cluster.center, marked) for cluster in clusters]
        return (np.reshape(units, (-1, worker.score.layout.width)) / oracle.ONE).astype(np.float32)

    clusters, n_edits = [], 0
    for iteration in (1, 2, 3):
        # Arbitrary rows with arbitrary, often equal, supports stand in for promotion.
        clusters += [oracle.Cluster(row, 1 + k % 3) for k, row in enumerate(usable[iteration::7])]
        centers, supports = table(clusters), np.array([cluster.support for cluster in clusters])
        step = engine.step(State.of(centers, supports, centers[:0]), iteration)
        state, record = step.after, step.record
        budget = params.budget(iteration)
        labels, clusters, merged, dissolved = oracle.iterate(rows, clusters, 12, params, budget)
        assert shard.labels()[0].tolist() == labels
        assert step.clustered == len(X) - labels.count(-1)
        assert_identical(state.centers[~state.fresh], table(clusters))
        assert state.supports[~state.fresh].tolist() == [cluster.support for cluster in clusters]
        assert (record.clusters, record.merged, record.dissolved) == (len(clusters), merged, dissolved)
        assert record.outliers == len(X) - sum(cluster.support for cluster in clusters)
        n_edits += merged + dissolved
    assert n_edits > 0


@pytest.mark.parametrize(
    ("options", "label"),
    [
        ({"rule": "sf"}, 1),
        ({"rule": "dass"}, 0),
        ({"density_weight": 0.027}, 0),
        ({"density_weight": 0.026}, 1),
        ({"density_weight": 0.12, "density_function": math.log}, 0),
        ({"density_weight": 0.11, "density_function": math.log}, 1),
    ],
)
def test_dass_against_sf_on_paper(backend, options, label):
    # A is 6 rows at 0 degrees and B is 2 rows at 40. Both accept the row at 25.
    # Iteration 1: supports are equal, so it joins the nearer B, which moves to 35.0 with support 3.
    # Iteration 2: B leads by cos 10 - cos 25 = 0.0785. SF stays with B. DASS goes over to A if
    # weight * (6 - 3) > 0.0785, that is from 0.0262, or weight * (ln 6 - ln 3) > 0.0785, from 0.113.
    # A then moves to atan(sin 25 / (6 + cos 25)) = 3.5, too far from 40 to take B's own rows.
    X, init = fan((0, 6), (40, 2), (25, 1)), fan((0, 1), (40, 1))
    result = fit(X, backend=backend, init=init, tau_intra=cos(30), tau_inter=cos(10), **options)
    assert result.labels.tolist() == [0] * 6 + [1] * 2 + [label]
    assert angles_of(result.centers) == pytest.approx([0, 35] if label else [3.5, 40], abs=0.02)
    assert (result.stop_reason, result.n_iter) == ("fixed-point", 2 if label else 3)


@pytest.mark.parametrize(
    ("options", "objective"), [({"rule": "sf"}, 7), ({}, 7 + 9), ({"density_weight": 0.5}, 7 + 4.5)]
)
def test_the_objective_on_paper(backend, options, objective):
    # Seven rows sit on their centres, and clusters of 4 and 3 hold 6 + 3 pairs. The outlier adds nothing.
    X = [[1, 0, 0]] * 4 + [[0, 1, 0]] * 3 + [[1, 1, 9]]
    assert fit(X, backend=backend, **options).objective == objective


@pytest.mark.parametrize("init", [[0], [0, 33]], ids=["ends on the best", "ends on the worst"])
def test_a_limit_cycle_on_paper(backend, init):
    # Ten rows at 0 degrees, one at 18 and two at 33. Rows join within 20, and centres merge within 30.
    # Q: the first eleven rows have their centre at 1.62. The pair is 31.4 away, so it is promoted.
    # P: the row at 18 prefers the pair (15 < 16.4) and pulls it to 28.0. That merges with 0, to 6.34.
    # The pair is 26.7 from there and drops out, which gives Q again.
    # Summed similarity: Q has 10 cos 1.62 + cos 16.38 = 10.955, and P 10 cos 6.34 + cos 11.66 = 10.918.
    X, init = fan((0, 10), (18, 1), (33, 2)), fan(*((angle, 1) for angle in init))
    result = fit(X, backend=backend, init=init, rule="sf", tau_intra=cos(20), tau_inter=cos(30))
    assert (result.stop_reason, result.n_iter) == ("limit-cycle", 3)
    assert angles_of(result.centers) == pytest.approx([1.62], abs=0.01)
    assert result.objective == pytest.approx(10.955, abs=1e-3)
    assert_guarantees(X, result)


@pytest.mark.parametrize("rule", ["dass", "sf"])
def test_a_limit_cycle_returns_its_best_state(rule):
    def objective(result):
        pairs = sum(math.comb(count, 2) for count in result.counts.tolist())
        return math.fsum(result.similarities[result.labels >= 0]) + (rule == "dass") * pairs

    options = {"rule": rule, "tau_intra": 0.93, "tau_inter": 0.85, "patience": None, "n_threads": 1}
    for seed in range(100):
        X = np.random.default_rng(seed).random((40, 4)) ** 2
        result = fit(X, max_iter=25, **options)
        if result.stop_reason != "limit-cycle":
            continue
        # A run that is cut short returns its last state, so these are the states on the way round.
        states = [fit(X, max_iter=last, **options) for last in range(result.n_iter - 1, 0, -1)]
        last = fit(X, callback=lambda record, n=result.n_iter: record["iteration"] == n, **options)
        periods = [k + 1 for k, state in enumerate(states) if state.objective == last.objective]
        best = max(states[: periods[0]], key=objective)
        assert objective(result) == objective(best) == pytest.approx(result.objective, rel=1e-15)
        assert_guarantees(X, result)
        if objective(best) > objective(last):
            assert_identical(result.centers, best.centers)
            for backend in ("numpy", "numba"):
                assert_same_bits(fit(X, backend=backend, **options), result)
            return
    pytest.fail("found no cycle whose best state is not its last")


def test_finishing_dissolves_a_cluster_that_the_last_assignment_empties(backend):
    # With equal supports the rows at 25 join 40, which moves to 30 with 3 rows. In the last
    # assignment the 6 rows at 0 outweigh it and take both. One row is too few, so 30 goes.
    X, init = fan((0, 6), (25, 2), (40, 1)), fan((0, 1), (40, 1))
    result = fit(X, backend=backend, init=init, tau_intra=cos(28), tau_inter=cos(5), max_iter=1)
    assert result.history["clusters"].tolist() == [2]
    assert result.labels.tolist() == [0] * 8 + [-1]
    assert_guarantees(X, result)

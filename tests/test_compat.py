import math

import numpy as np
import pytest

from fasc_gpu.compat import run_fasc
from tests.checks import assert_identical, cosine, fit
from tests.makers import cos, fan, messy

GROUPS = np.repeat(np.eye(3), [5, 4, 1], axis=0)
ARGUMENTS = {
    "idx_pos": None,
    "idx_neg": None,
    "sim_inter": 0.8,
    "sim_inner": 0.8,
    "init_limit": 20,
    "max_clusters": 20,
    "max_iter": 30,
    "strategy": "DASS",
    "min_vol": 2,
    "algo": "cosine",
}


def run(X=GROUPS, **changes):
    return run_fasc(X, **{**ARGUMENTS, "verbose": False, "return_info": True, **changes})


def test_a_positional_call_on_paper(capsys):
    centers, counts, labels, iter_data, n_iter = run_fasc(
        GROUPS, [], [], 0.8, 0.8, 5, 5.0, 9, "SF", 2, "cosine"
    )
    assert (centers.tolist(), counts.tolist(), n_iter) == ([[1, 0, 0], [0, 1, 0]], [5, 4], 3)
    assert labels.tolist() == [1] * 5 + [2] * 4 + [0]
    np.testing.assert_allclose(iter_data, [[0, 0, 10], [9 / 82**0.5, 2, 1], [1, 2, 1]])
    assert "Iteration 2: 2 clusters, 1 outliers" in capsys.readouterr().out


def test_the_info_on_paper():
    *_, labels, info = run(label_convention="python", lambda_weight=0.5, batch_size=4, track_objective=True)
    assert labels.tolist() == [0] * 5 + [1] * 4 + [-1]
    assert info.pop("iterData").shape == (3, 3)
    assert info.pop("objective").tolist() == [0, 17, 17]  # 9 rows at 1, and half of 10 + 6 pairs
    assert info.pop("elapsedTime") > 0 <= info.pop("cpuTime")
    assert info.pop("labelAgreement").tolist() == [0, 0.1, 1]  # at first only the outlier stays as it was
    seeds, second, third = info.pop("stateHash")
    assert seeds != second == third == info.pop("finalStateHash")
    assert info == {
        "capacityScheduleFixed": True,
        "matureProjectionApplied": True,
        "finalProjectionChanged": False,
        "convergeIter": 3,
        "outLiersCount": 1,
        "terminationReason": "fixed-point",
        "cycleDetected": False,
        "cycleLength": 1,
        "finalObjective": 17,
        "lambda": 0.5,
        "batchSize": 4,
        "labelConvention": "python",
    }
    info = run(max_iter=2)[-1]
    assert (info["terminationReason"], info["cycleLength"]) == ("iteration-limit", 0)
    assert np.isnan(info["objective"]).tolist() == [True, True]


def test_the_info_says_whether_the_schedule_has_ended():
    fixed = [run(capacity_schedule=[1, 1, 2, 2], max_iter=n)[-1]["capacityScheduleFixed"] for n in (2, 3, 4)]
    assert fixed == [False, True, True]


def test_the_info_says_when_the_last_assignment_moves_a_row():
    # The row at 37 degrees is out of reach of the seed at 0, and within reach of the mean at 5.
    X = fan((0, 6), (25, 5), (-30, 2), (37, 1))
    early, late = (run(X, sim_inner=cos(36), init_limit=1, max_clusters=1, max_iter=n)[-1] for n in (2, 9))
    assert (early["finalProjectionChanged"], late["finalProjectionChanged"]) == (True, False)
    assert late["labelAgreement"][2] == 13 / 14


@pytest.mark.parametrize("track_objective", [False, True])
@pytest.mark.parametrize(
    ("X", "changes", "agreements", "changed"),
    [
        (GROUPS, {"max_iter": 1}, [0], False),
        (np.eye(4), {}, [0, 1], False),  # no row has a neighbour, so there are no seeds
        (GROUPS, {"min_vol": 9, "max_iter": 2}, [0, 0.1], True),  # two seeds take 9 rows, and are dissolved
    ],
)
def test_the_info_of_a_run_without_clusters(X, changes, agreements, changed, track_objective):
    centers, _, _, info = run(X, track_objective=track_objective, **changes)
    assert len(centers) == 0
    assert (info["labelAgreement"].tolist(), info["finalProjectionChanged"]) == (agreements, changed)
    assert (len(info["stateHash"]), info["finalStateHash"]) == (len(agreements), info["stateHash"][-1])


def test_tracking_the_objective_changes_no_other_info_in_a_cycle():
    plain, tracked = (run(messy(17, noise=0.8), track_objective=track)[-1] for track in (False, True))
    assert plain["cycleDetected"]
    for key in plain.keys() - {"objective", "elapsedTime", "cpuTime"}:
        assert np.array_equal(plain[key], tracked[key]), key


def test_asking_for_the_info_changes_nothing_and_its_hashes_show_a_cycle():
    X = messy(17, noise=0.8)
    *clusters, info = run(X)
    for found, plain in zip(clusters, run(X, return_info=False), strict=False):
        assert_identical(found, plain)
    hashes = info["stateHash"]
    assert len(hashes) == len(info["labelAgreement"]) == info["convergeIter"]
    assert hashes[-1] == hashes[-1 - info["cycleLength"]] != hashes[-2]
    assert hashes == run(X[::-1])[-1]["stateHash"]


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({"strategy": "SimFirst", "min_vol": 9}, {"rule": "sf", "min_support": 9}),
        ({"strategy": "densityfirst", "init_limit": 1}, {"n_seeds": 1}),
        ({"sim_inner": 0.9, "sim_inter": 1.1}, {"tau_intra": 0.9, "tau_inter": 1.1}),
        ({"sim_inter": math.inf, "lambda_weight": 0}, {"tau_inter": 2, "density_weight": 0}),
        ({"sim_inner": -7, "sim_inter": -math.inf}, {"tau_intra": -1, "tau_inter": -1}),
        ({"sim_inter": 2, "support_function": np.sign}, {"tau_inter": 2, "density_weight": 0}),
        ({"sim_inter": 2, "density_function": np.sign}, {"tau_inter": 2, "density_weight": 0}),
        ({"capacity_schedule": np.array([2, 9, 3])}, {"max_clusters": [2, 9, 3]}),
        ({"capacity_schedule": lambda t: t, "max_clusters": 4}, {"max_clusters": [1, 2, 3, 4]}),
        ({"track_objective": True}, {}),
        ({"algo": "L1 norm"}, {"similarity": "manhattan"}),
        ({"algo": cosine}, {"similarity": cosine}),
        ({"algo": "Custom", "similarity_function": cosine}, {"similarity": cosine}),
        (
            {"algo": "Dual_Cosine", "idx_pos": np.arange(0, 24, 2), "idx_neg": np.arange(1, 24, 2)},
            {"similarity": "dual-cosine", "polarity": (range(0, 24, 2), range(1, 24, 2))},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.* one empty polarity")
def test_their_arguments_become_our_options(theirs, ours):
    X = messy(noise=0.6)
    centers, _, labels, info = run(X, **theirs)
    common = {"tau_intra": 0.8, "tau_inter": 0.8, "max_clusters": 20, "max_iter": 30, "patience": None}
    result = fit(X, **common | ours)
    assert_identical(labels, result.labels + 1)
    assert_identical(centers, result.centers.astype(float))
    assert info["iterData"][:, 2].tolist() == result.history["outliers"].tolist()


def test_no_row_reaches_a_threshold_above_the_range():
    centers, _, labels, _ = run(sim_inner=1.1, min_vol=1)
    assert (centers.shape, labels.tolist()) == ((0, 3), [0] * 10)


@pytest.mark.parametrize("algo", ["cosine", cosine])
def test_a_representative_function_makes_the_centres(algo):
    centers = run(algo=algo, representative_function=lambda members: members[0] + 0.125)[0]
    assert centers.tolist() == [[1.125, 0.125, 0.125], [0.125, 1.125, 0.125]]


@pytest.mark.parametrize("name", ["support_potential_function", "density_potential_function"])
def test_a_potential_replaces_the_pairs_under_dass(name):
    potential = {name: lambda size: size**2, "lambda_weight": 2}
    assert run(**potential)[-1]["finalObjective"] == 9 + 2 * (25 + 16)
    assert run(**potential, strategy="SF")[-1]["finalObjective"] == 9


def test_an_objective_function_chooses_among_the_states_of_a_cycle():
    X = messy(17, noise=0.8)

    def ending(sign):
        def objective(data, centers, counts, labels):
            assert counts.tolist() == np.bincount(labels + 1)[1:].tolist()
            return sign * cosine(data, centers)[labels >= 0, labels[labels >= 0]].sum()

        *clusters, info = run(
            X, objective_function=objective, track_objective=True, label_convention="python"
        )
        assert (info["terminationReason"], info["cycleDetected"]) == ("limit-cycle", True)
        assert len(info["objective"]) == info["convergeIter"]
        assert info["finalObjective"] == objective(X, *clusters)
        assert info["finalObjective"] == info["objective"][-info["cycleLength"] :].max()
        return sign * info["finalObjective"]

    assert ending(1) > ending(-1)


def test_log_callback_takes_the_lines_and_cannot_stop_the_run(capsys):
    lines = []
    run(log_callback=lambda line: lines.append(line) or True, verbose=True)
    run()
    assert lines[-1] == "Stopped (fixed-point) after 3 iterations: 2 clusters, 1 outliers"
    assert (len(lines), capsys.readouterr().out) == (4, "")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"support_function": abs, "density_function": abs}, "not both"),
        ({"support_potential_function": abs, "density_potential_function": abs}, "not both"),
        ({"algo": cosine, "similarity_function": np.dot}, "not both"),
        ({"algo": "custom"}, "needs similarity_function"),
        ({"strategy": "best"}, "strategy must be"),
        ({"min_vol": 0}, "min_vol must be"),
        ({"sim_inner": math.nan}, "sim_inner must be"),
        ({"label_convention": "r"}, "label_convention must be"),
        ({"capacity_schedule": []}, "capacity_schedule is empty"),
        ({"capacity_schedule": lambda t: 3 - t}, "capacity_schedule at iteration 3"),
        ({"objective_function": lambda *state: math.nan}, "objective_function returns must be a finite"),
    ],
)
def test_errors_use_their_names(changes, message):
    with pytest.raises(ValueError, match=message):
        run(**changes)

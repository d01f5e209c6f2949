from decimal import Context, Decimal

import numpy as np
import pytest

from fasc_gpu.similarity.arithmetic import NUMPY, Tracer, exp, log, round_to

DIGITS = Context(prec=50)


def worst_error(formula, exact, x):
    """In units in the last place."""
    expected = np.array([float(exact(Decimal(value))) for value in x.tolist()])
    return np.max(np.abs(formula(x, NUMPY) - expected) / np.spacing(np.abs(expected)))


def test_log_is_within_three_units_in_the_last_place():
    rng = np.random.default_rng(0)
    powers, near_one = 2.0 ** np.arange(-30, 30), 1 + np.outer([-1, 1], 2.0 ** -np.arange(1, 53)).ravel()
    wide, ends = 10 ** rng.uniform(-300, 308, 500), [1e-300, np.finfo(float).max]
    x = np.concatenate([wide, ends, rng.uniform(0.5, 2, 1500), powers, powers * np.sqrt(2), near_one])
    assert worst_error(log, DIGITS.ln, x) <= 3


def test_exp_is_within_three_units_in_the_last_place():
    rng = np.random.default_rng(0)
    edges = (np.arange(-40, 40) + 0.5) * np.log(2)  # where the series is at its worst
    x = np.concatenate([rng.uniform(-700, 700, 500), rng.uniform(-1, 1, 1500), edges, [-700, 0, 700]])
    assert worst_error(exp, DIGITS.exp, x) <= 3


def test_round_to_takes_the_nearest_multiple_and_the_even_one_on_a_tie():
    assert round_to(np.array([0.3, -0.3, 0.125, 0.375, 0.9]), 2).tolist() == [0.25, -0.25, 0, 0.5, 1]


def test_a_trace_keeps_the_order_of_operands():
    tracer = Tracer(lambda name, *operands: f"{name}({', '.join(operands)})", str)
    code = tracer.run(lambda a, b, m: m.where(a > b, 1 - a, 2 / b), "a", "b")
    assert code == "where(<(b, a), -(1.0, a), /(2.0, b))"


def test_a_formula_that_branches_is_refused():
    with pytest.raises(TypeError, match=r"use m\.where"):
        Tracer(lambda *operation: "", str).run(lambda a, b, m: min(a, b), "a", "b")

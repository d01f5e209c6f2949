import pickle

import numpy as np
import pytest

from fasc_gpu.campaign.query import columns_at
from fasc_gpu.campaign.query_syntax import MAX_CHARACTERS, QueryError, parse

# Each query beside the same in pandas, of the table t, the shares r and the particles p.
SAME = {
    "area(39) >= 90": lambda t, r, p: t[39] >= 90,
    "rel(39) > 0.5 and size > 0.5": lambda t, r, p: (r[39] > 0.5) & (t["size_um"] > 0.5),
    "rel(-62:-46) > 3e-1": lambda t, r, p: r[-46] + r[-62] > 0.3,
    "rel(\N{MINUS SIGN}97) > 0.5": lambda t, r, p: r[-97] > 0.5,
    "area(12:36) == area(12) + area(23) + area(36)": lambda t, r, p: t[12] >= 0,
    "area(41) / area(39) < 0.1": lambda t, r, p: t[41] / t[39] < 0.1,
    "1 + 2 * -area(12) < (1 - 3) * 40": lambda t, r, p: 1 - 2 * t[12] < -80,
    "area(36) - area(12) - 10 > 0": lambda t, r, p: t[36] - t[12] - 10 > 0,
    "area(999) > 0": lambda t, r, p: t[12] < 0,
    "0.4 < size <= 0.6": lambda t, r, p: t["size_um"].between(0.4, 0.6, "right"),
    "size != 0.5": lambda t, r, p: t["size_um"] != 0.5,
    "time >= '2021-07-10' and hour < 9": lambda t, r, p: (
        (t["time"] >= "2021-07-10") & (t["time"].dt.hour < 9)
    ),
    "'2021-07-09 08:30' > time": lambda t, r, p: t["time"] < "2021-07-09 08:30",
    "cluster in (0, 2, -1)": lambda t, r, p: p["label"].isin([0, 2, -1]),
    "type not in ['EC', \"Lead\"]": lambda t, r, p: p["type"] != "EC",
    "type == 'EC' or nitrate and not hour > 9": lambda t, r, p: (
        (p["type"] == "EC") | (p["nitrate"] & ~(t["time"].dt.hour > 9))
    ),
    "site == '=road'": lambda t, r, p: t["site"] == "=road",
    "site != 'roof' AND `laser power` > 2": lambda t, r, p: (t["site"] != "roof") & (t["laser power"] > 2),
    "id == 'p7'": lambda t, r, p: t.index == 7,
    "nitrate == false": lambda t, r, p: ~p["nitrate"],
    "true": lambda t, r, p: t[12] >= 0,
    " + ".join(["area(12)"] * 800) + " > 0": lambda t, r, p: t[12] > 0,
}


@pytest.mark.parametrize("query", SAME, ids=lambda query: query[:50])
def test_a_query_selects_what_pandas_does(query, made, table, shares):
    found = made.select(query)
    assert found.dtype == bool
    assert found.tolist() == list(SAME[query](table, shares, made.particles))


@pytest.mark.parametrize(
    ("query", "position", "problem"),
    [
        ("", 0, "it ends where a number"),
        ("rel(39) > ", 10, "it ends where"),
        ("rel(39)", 0, "a condition is needed"),
        ("rel(39 > 1", 7, "expected )"),
        ("size = 1", 5, "write =="),
        ("size > 1 & nitrate", 9, "write and"),
        ("size > 1 nitrate", 9, "expected and, or"),
        ("rel(-5:5) > 0", 4, "one polarity"),
        ("rel(0) > 0", 4, "not 0"),
        ("rel(size) > 0", 4, "an m/z"),
        ("sise > 1", 0, "the closest is 'size'"),
        ("type == 'ec'", 8, "the closest is 'EC'"),
        ("type == 'EC", 8, "never closed"),
        ("size > 'big'", 5, "a number cannot be compared with text"),
        ("time > 'noon'", 7, "write a time as in"),
        ("time > '2021-07-09T12:00Z'", 7, "no zone"),
        ("nitrate + 1 > 0", 0, "a number is needed"),
        ("area('Fe') > 0", 5, "no column is called"),
        ("__import__('os').system('exit')", 16, "no meaning"),
        ("open('x') > 0", 0, "no function 'open'"),
        ("(" * 500 + "true" + ")" * 500, 31, "nested"),
        ("not " * 500 + "true", 124, "nested"),
        ("x" * (MAX_CHARACTERS + 1), MAX_CHARACTERS, "at most"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_is_pointed_at(query, position, problem, made):
    with pytest.raises(QueryError) as caught:
        made.select(query)
    assert (caught.value.position, problem in str(caught.value)) == (position, True)
    text, pointer = str(pickle.loads(pickle.dumps(caught.value))).splitlines()[1:]
    assert text[pointer.index("^") :].startswith(query[position : position + 3])


def test_any_text_is_a_query_or_a_query_error(made):
    words = "rel( area( ) ( 39 -62 : , [ ] size time type 'EC' '2021-07-09' nitrate site"
    words += " and or not in < == / - true"
    rng, n_valid = np.random.default_rng(0), 0
    for _ in range(1500):
        query = " ".join(rng.choice(words.split(), rng.integers(1, 6)))
        try:
            parse(query)
            n_valid += len(made.select(query)) == 300
        except QueryError:
            continue
    assert n_valid > 10


@pytest.mark.parametrize(
    ("axis", "ends", "expected"),
    [
        (np.arange(1, 50), (39, 39), [39]),
        (np.arange(1, 50), (38.96, 38.96), [39]),
        (np.arange(1, 50), (39, 41), [39, 40, 41]),
        (np.arange(1, 50), (60.2, 60.2), []),
        (np.arange(1, 200) / 4, (39, 39), [38.5, 38.75, 39, 39.25]),
        (np.arange(1, 200) / 4, (38.8, 38.8), [38.75]),
        (np.arange(1, 200) / 4, (38.7, 39.3), [38.75, 39, 39.25]),
        (np.arange(1, 30) * 2, (40, 40), [40]),
        (np.array([21.022, 33.033, 59.049]), (33, 33), [33.033]),
        (np.array([21.022, 33.033, 59.049]), (33.03, 33.03), [33.033]),
        (np.array([21.022, 33.033, 59.049]), (35, 35), []),
        (np.array([23, 39, -39]), (30, 30), []),
        (np.array([23, 39, -39]), (-39, -39), [-39]),
    ],
)
def test_which_columns_an_mz_stands_for(axis, ends, expected):
    assert axis[columns_at(axis.astype(float), *ends)].tolist() == expected

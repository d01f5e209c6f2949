"""Whatever peaks are written as .pkl or as a FATES study come back in their bins."""

from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.io.savers import peaks_of, save_study

MZ = st.builds(lambda sign, n: sign * n / 8, st.sampled_from([1, -1]), st.integers(4, 4000))
PARTICLES = st.lists(
    st.lists(st.tuples(MZ, st.integers(1, 9999)), min_size=1, max_size=4), min_size=1, max_size=4
)


@settings(derandomize=True, database=None, deadline=None, max_examples=8)
@given(PARTICLES)
def test_round_trip(tmp_path_factory, particles):
    folder, expected = tmp_path_factory.mktemp("peaks"), [Counter() for _ in particles]
    listed = [(row, mz, area) for row, peaks in enumerate(particles, 1) for mz, area in peaks]
    for row, mz, area in listed:
        expected[row - 1][int(mz + (0.5 if mz > 0 else -0.5))] += area

    braces = (", ".join(f"({mz}, {area}, 1, 1, 0)" for mz, area in peaks) for peaks in particles)
    (folder / "t.pkl").write_text("".join(f"a.amz, 01/13/2024, none, 1, 1, 1, {{{b}}}\n" for b in braces))
    (folder / "f.pkl").write_text("".join(f"{r}, {mz > 0:d}, 1, {mz}, {a}, 1, 0, 1\n" for r, mz, a in listed))
    ids, peaks = (
        [(1, row + 1) for row in range(len(particles))],
        [(1, r, mz > 0, abs(mz), a, 1) for r, mz, a in listed],
    )
    study = save_study(folder, ids, ["2024-01-13"] * len(ids), [1.0] * len(ids), peaks)
    assert peaks_of(folder / "t.pkl") == peaks_of(folder / "f.pkl") == peaks_of(study) == expected

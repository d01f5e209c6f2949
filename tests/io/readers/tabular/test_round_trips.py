import csv

from hypothesis import given, settings
from hypothesis import strategies as st

import fasc_gpu

QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=20)
SPECTRA = st.lists(
    st.dictionaries(st.integers(-9, 9).filter(bool), st.floats(1e-9, 1e9), min_size=1, max_size=4),
    min_size=1,
    max_size=5,
)
STYLES = st.tuples(
    st.sampled_from(",;\t|"), st.sampled_from(["\n", "\r\n"]), st.sampled_from(["utf-8", "utf-16"])
)
NAMES = st.text("aµ ,;#\"'", max_size=4)


def check(folder, rows, style, spectra, name):
    path = folder.mktemp("table") / "t.csv"
    with path.open("w", newline="", encoding=style[2]) as file:
        csv.writer(file, delimiter=style[0], lineterminator=style[1]).writerows(rows)
    found = fasc_gpu.read(path, decimal=".")
    values = found.spectra.toarray().tolist()
    assert [{m: v for m, v in zip(found.mz, row, strict=True) if v} for row in values] == spectra
    assert found.metadata["particle"].tolist() == [f"p{name}x{k}" for k in range(len(spectra))]


@QUICK
@given(spectra=SPECTRA, style=STYLES, name=NAMES)
def test_wide(tmp_path_factory, spectra, style, name):
    axis = [m for m in range(-9, 10) if m]
    rows = [[f"p{name}x{k}", *(peaks.get(m, 0) for m in axis)] for k, peaks in enumerate(spectra)]
    check(tmp_path_factory, [["particle", *axis], *rows], style, spectra, name)


@QUICK
@given(spectra=SPECTRA, style=STYLES, name=NAMES)
def test_long(tmp_path_factory, spectra, style, name):
    rows = [[f"p{name}x{k}", *peak] for k, peaks in enumerate(spectra) for peak in peaks.items()]
    check(tmp_path_factory, [["particle", "mz", "area"], *rows], style, spectra, name)

import pytest

import fasc_gpu
from tests.fuzz.run import Target, check, gather

TARGETS = gather()


@pytest.mark.parametrize("kind", TARGETS)
def test_every_seed_is_read(tmp_path, kind):
    target = TARGETS[kind]
    assert [check(target, tmp_path, data) for data in target.corpus()] == [None] * len(target.seeds)


@pytest.mark.parametrize(
    ("error", "raised"), [(ValueError("bad"), AssertionError), (KeyError("a.csv"), KeyError)]
)
def test_only_a_refusal_that_names_the_file_passes(tmp_path, monkeypatch, error, raised):
    def fail(path):
        raise error

    target = Target([("a.csv", b"")], [], None)
    assert "a.csv" in str(check(target, tmp_path, b"\0"))
    monkeypatch.setattr(fasc_gpu, "read", fail)
    with pytest.raises(raised):
        check(target, tmp_path, b"\0")

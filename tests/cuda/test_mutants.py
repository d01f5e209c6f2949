import pytest

from tests.cuda.mutants import BUGS
from tests.rigs import ROOT


@pytest.mark.parametrize("bug", BUGS, ids=lambda bug: bug.name)
def test_each_bug_has_one_place_to_be_planted(bug):
    assert (ROOT / bug.path).read_text("utf-8").count(bug.old) == 1

import gzip
import json
from pathlib import Path

import pytest

from tests import loops
from tests.predictor.recording import KINDS, answers

RECORDED = Path(__file__).parents[1] / "fixtures" / "answers-0.1.json.gz"


def close_to(value):
    return pytest.approx(value, abs=1e-9, rel=1e-9) if isinstance(value, float) else value


@pytest.mark.parametrize("kind", KINDS)
def test_the_answers_of_version_0_1_hold(kind):
    recorded, found = json.loads(gzip.decompress(RECORDED.read_bytes()))[kind], dict(answers(kind))
    assert found.keys() == recorded.keys()
    for question, results in recorded.items():
        expected = [[close_to(value) for value in result] for result in results]
        assert found[question] == expected, question


@pytest.mark.parametrize("kind", ["fifths", "sparse"])
def test_compiled_and_uncompiled_loops_agree_to_the_last_bit(kind, no_compactor):
    with loops.compiled():
        compiled = dict(answers(kind))
    with loops.uncompiled():
        assert dict(answers(kind)) == compiled

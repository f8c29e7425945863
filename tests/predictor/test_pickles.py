"""What a release has pickled. Its Predictors have forgotten u1, and have one new rating."""

import shutil
import subprocess
import sys
from pathlib import Path

from tests import naive
from tests.examples import FOUR_USERS

FIXTURES = Path(__file__).parents[1] / "fixtures"
# In a process that has not imported slopespark, as a worker of joblib would be.
LOAD = """
import pickle, sys
with open(sys.argv[1], "rb") as file:
    stored = pickle.load(file)
print(*(type(result).__name__ for result in stored.pop("results")))
for predictor in stored.values():
    predictor = pickle.loads(pickle.dumps(predictor))
    predictor.rate("u3", "new", 5)
    print(*(result.unclipped for result in predictor.predict({"A": 4}, ["B", "new"])))
    predictor.save("saved", replace=True)
    predictor.close()
"""


def test_the_predictors_and_results_of_version_0_2_load(tmp_path):
    shutil.copytree(FIXTURES / "format-1", tmp_path / "model")
    command = [sys.executable, "-c", LOAD, FIXTURES / "predictors-0.2.pickle"]
    results, *answers = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    assert results == "Prediction Recommendation Reason Neighbour"
    changed = {"u1": {}, "u2": FOUR_USERS["u2"] | {"new": 2}, "u3": FOUR_USERS["u3"] | {"new": 5}}
    training = {user: ratings for user, ratings in (FOUR_USERS | changed).items() if ratings}
    expected = [float(naive.predict(training, {"A": 4}, j, "weighted")[0]) for j in ("B", "new")]
    assert [list(map(float, line.split())) for line in answers] == [expected] * 2

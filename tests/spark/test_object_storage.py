import uuid
from concurrent.futures import ThreadPoolExecutor

import boto3
import pyarrow.parquet as pq
import pytest
from moto.server import ThreadedMotoServer

from slopespark import ModelError, Predictor
from slopespark.store import cache
from slopespark.store.folder import roll_back
from tests import naive
from tests.examples import FOUR_USERS, rated, users, write_csv
from tests.models import stored_sums, write_model


@pytest.fixture(scope="module")
def endpoint():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def bucket(endpoint, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    monkeypatch.delenv("AWS_ENDPOINT_URL_S3", raising=False)
    store = boto3.resource("s3", endpoint_url=endpoint, region_name="us-east-1")
    return store.create_bucket(Bucket=uuid.uuid4().hex)


def download(bucket, prefix, folder):
    for key in (entry.key for entry in bucket.objects.filter(Prefix=prefix)):
        if not key.endswith("/"):
            (folder / key).parent.mkdir(parents=True, exist_ok=True)
            bucket.download_file(key, folder / key)
    return folder / prefix


def test_the_jobs_and_the_predictor_work_on_s3(spark, cli, bucket, tmp_path, monkeypatch):
    bucket.upload_file(write_csv(tmp_path / "r.csv", FOUR_USERS), "input/r.csv")
    model, added = f"s3://{bucket.name}/model", {"u5": rated("A=1 E=2")}
    assert (
        cli("train", f"s3a://{bucket.name}/input", "--model", model, "--engine", "self-join").status
        == 0
    )
    assert cli("train", f"s3://{bucket.name}/input/r.csv", "--model", model).status == 0
    changes = write_csv(tmp_path / "changes.csv", added)
    assert cli("update", changes, "--model", model.replace("s3", "s3a", 1), "--keep", 2).status == 0
    copy = download(bucket, "model", tmp_path)
    assert stored_sums(copy) == naive.pair_sums(FOUR_USERS | added)
    assert {path.name for path in copy.glob("*/*")} == {"000002", "000003"}

    assert (
        cli("score", "--model", model, "--top", 1, "--output", f"s3://{bucket.name}/lists").status
        == 0
    )
    assert pq.read_table(download(bucket, "lists", tmp_path)).num_rows == 5
    assert Predictor.open(model).predict({"A": 4}, ["E"])[0].rating == 5
    with monkeypatch.context() as patch:
        patch.setattr(cache, "build_index", None)  # The local cache now serves it.
        assert Predictor.open(model).ratings_of("u5") == added["u5"]
    assert cli("rollback", "--model", model, "--json").json["version"] == "000002"


def test_runs_that_publish_at_once_on_s3_each_get_a_whole_version(bucket):
    model = f"s3://{bucket.name}/model"
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda number: write_model(model, users(f"A=0 B={number}")), range(3)))
    seen = set()
    for name in "123":
        roll_back(model, name)
        seen.add(Predictor.open(model).ratings_of("u1")["B"])
    assert seen == {0, 1, 2}


def test_a_prefix_that_holds_something_else_is_left_alone(bucket):
    bucket.put_object(Key="mine/notes.txt", Body=b"x")
    with pytest.raises(ModelError, match="not a model"):
        write_model(f"s3://{bucket.name}/mine", FOUR_USERS)
    with pytest.raises(ModelError, match="no model here"):
        Predictor.open(f"s3://{bucket.name}/nothing")
    assert [entry.key for entry in bucket.objects.all()] == ["mine/notes.txt"]

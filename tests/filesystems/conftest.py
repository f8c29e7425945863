"""A folder on each kind of store. Every emulator is on loopback, with dummy credentials or none."""

import base64
import json
import subprocess
import sys
import threading
import urllib.request
import uuid
from contextlib import contextmanager
from dataclasses import dataclass, field
from urllib.parse import parse_qs

import boto3
import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from pyarrow import fs
from pyspark import cloudpickle
from werkzeug.serving import WSGIRequestHandler, make_server

from tests.filesystems import hdfs
from tests.processes import free_port, is_listening, wait_until

PREFIX = "team/ours"


@dataclass
class Store:
    """The test's own way to the files, apart from the product's."""

    url: str
    system: fs.FileSystem
    path: str
    has_folders: bool = False
    trespasses: list = field(default_factory=list)

    def write(self, name, content):
        if self.has_folders:
            self.system.create_dir(f"{self.path}/{name}".rpartition("/")[0])
        with self.system.open_output_stream(f"{self.path}/{name}") as file:
            file.write(content)

    def files(self, name):
        folder = f"{self.path}/{name}"
        listing = self.system.get_file_info(fs.FileSelector(folder, True, recursive=True))
        return sorted(info.path.partition(folder)[2][1:] for info in listing if info.is_file)

    def download(self, name, folder):
        for file in self.files(name):
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            with self.system.open_input_file(f"{self.path}/{name}/{file}") as stream:
                (folder / file).write_bytes(stream.read())
        return folder

    def upload(self, folder, name):
        for file in filter(lambda path: path.is_file(), folder.rglob("*")):
            self.write(f"{name}/{file.relative_to(folder)}", file.read_bytes())


@pytest.fixture(
    params=["disk", "s3", "gcs", "hdfs_stand_in", pytest.param("azure", marks=pytest.mark.azure)]
)
def store(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(
    params=["s3", "gcs", "hdfs_stand_in", pytest.param("azure", marks=pytest.mark.azure)]
)
def remote(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def disk(tmp_path):
    return Store(f"file:{tmp_path}/disk", fs.LocalFileSystem(), f"{tmp_path}/disk", True)


@pytest.fixture
def hdfs_stand_in(tmp_path, monkeypatch):
    from slopespark.filesystems import stores

    cloudpickle.register_pickle_by_value(hdfs)  # Spark's workers cannot import the tests.
    (root := tmp_path / "hdfs").mkdir()
    monkeypatch.setitem(stores.STORES, "hdfs", lambda _: fs.PyFileSystem(hdfs.Hdfs(root)))
    return Store(f"hdfs://namenode/{PREFIX}", fs.LocalFileSystem(), f"{root}/{PREFIX}", True)


class Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


@pytest.fixture(scope="session")
def moto():
    """Its endpoint, and by bucket the requests that credentials for one prefix would not cover."""
    backend, trespasses = DomainDispatcherApplication(create_backend_app), {}

    def guarded(request, respond):
        bucket, _, key = request["PATH_INFO"].lstrip("/").partition("/")
        query = parse_qs(request["QUERY_STRING"], keep_blank_values=True)
        key = key or query.get("prefix", [""])[0]
        if bucket in trespasses and not key.startswith(f"{PREFIX}/") and "delete" not in query:
            trespasses[bucket].append((request["REQUEST_METHOD"], key))
            respond("403 Forbidden", [("Content-Length", "0")])
            return [b""]
        return backend(request, respond)

    server = make_server("127.0.0.1", 0, guarded, threaded=True, request_handler=Quiet)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.port}", trespasses
    server.shutdown()


@pytest.fixture
def s3(moto, monkeypatch):
    (endpoint, trespasses), bucket = moto, uuid.uuid4().hex
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    monkeypatch.delenv("AWS_ENDPOINT_URL_S3", raising=False)
    boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1").create_bucket(Bucket=bucket)
    system = fs.S3FileSystem(endpoint_override=endpoint, region="us-east-1")
    seen = trespasses.setdefault(bucket, [])
    return Store(f"s3://{bucket}/{PREFIX}", system, f"{bucket}/{PREFIX}", trespasses=seen)


@contextmanager
def emulator(folder, port, *command):
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(list(map(str, command)), cwd=folder, stdout=log, stderr=log) as process,
    ):
        try:
            wait_until(lambda: is_listening(port) or process.poll() is not None)
            assert process.poll() is None, (folder / "log").read_text()
            yield f"127.0.0.1:{port}"
        finally:
            process.kill()


@pytest.fixture(scope="session")
def gcs_emulator(tmp_path_factory):
    port = free_port()
    flags = "start", "--host=127.0.0.1", f"--port={port}", "--in-memory"
    command = sys.executable, "-m", "gcp_storage_emulator", *flags
    with emulator(tmp_path_factory.mktemp("gcs"), port, *command) as host:
        yield host


@pytest.fixture
def gcs(gcs_emulator, monkeypatch):
    bucket = uuid.uuid4().hex
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", f"http://{gcs_emulator}")
    body, headers = json.dumps({"name": bucket}).encode(), {"Content-Type": "application/json"}
    request = urllib.request.Request(f"http://{gcs_emulator}/storage/v1/b", body, headers)
    urllib.request.urlopen(request).close()
    system = fs.GcsFileSystem(anonymous=True, endpoint_override=gcs_emulator, scheme="http")
    return Store(f"gs://{bucket}/{PREFIX}", system, f"{bucket}/{PREFIX}")


AZURE_KEY = base64.b64encode(b"a dummy key").decode()


@pytest.fixture(scope="session")
def azurite(tmp_path_factory):
    port = free_port()
    flags = "--disableTelemetry", "--inMemoryPersistence", "--skipApiVersionCheck", "--silent"
    command = "azurite-blob", "--blobHost", "127.0.0.1", "--blobPort", port, *flags
    account = f"AZURITE_ACCOUNTS=tests:{AZURE_KEY}"
    with emulator(tmp_path_factory.mktemp("azure"), port, "env", account, *command) as host:
        yield host


@pytest.fixture
def azure(azurite, monkeypatch):
    container = uuid.uuid4().hex
    connection = f"AccountName=tests;AccountKey={AZURE_KEY};BlobEndpoint=http://{azurite}/tests"
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", connection)
    settings = {
        f"{service}_storage_{name}": value
        for service in ("blob", "dfs")
        for name, value in [("authority", azurite), ("scheme", "http")]
    }
    system = fs.AzureFileSystem("tests", account_key=AZURE_KEY, **settings)
    system.create_dir(container)
    url = f"abfs://{container}@tests.dfs.core.windows.net/{PREFIX}"
    return Store(url, system, f"{container}/{PREFIX}")

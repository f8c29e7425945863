"""Connect to the store that a URL names, by the settings in the environment.

An endpoint that is named here travels to the executors along with each path.
"""

import os
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from pyarrow import fs


def _s3(bucket: str) -> fs.FileSystem:
    if endpoint := _variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"):
        region = _variable("AWS_REGION", "AWS_DEFAULT_REGION") or "us-east-1"
        return fs.S3FileSystem(endpoint_override=endpoint, region=region)
    return fs.FileSystem.from_uri(f"s3://{bucket}/")[0]


def _gcs(bucket: str) -> fs.FileSystem:
    if emulator := _variable("STORAGE_EMULATOR_HOST", "CLOUD_STORAGE_EMULATOR_ENDPOINT"):
        url = urlsplit(emulator if "://" in emulator else f"http://{emulator}")
        return fs.GcsFileSystem(anonymous=True, endpoint_override=url.netloc, scheme=url.scheme)
    return fs.FileSystem.from_uri(f"gs://{bucket}/")[0]


def _hdfs(host: str) -> fs.FileSystem:
    return fs.FileSystem.from_uri(f"hdfs://{host or 'default'}/")[0]


def _azure(authority: str) -> fs.FileSystem:
    """`authority` is CONTAINER@ACCOUNT.dfs.core.windows.net."""
    account, _, domain = authority.partition("@")[2].partition(".")
    if not account:
        raise OSError("write abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/PATH")
    if not hasattr(fs, "AzureFileSystem"):
        raise OSError("Azure needs pyarrow 16 or newer")
    connection = _variable("AZURE_STORAGE_CONNECTION_STRING")
    given = dict(entry.partition("=")[::2] for entry in connection.split(";"))
    if given.get("AccountName") != account:
        given = {}
    settings: dict[str, Any] = {}
    if key := given.get("AccountKey") or _variable("AZURE_STORAGE_KEY"):
        settings["account_key"] = key
    endpoint = urlsplit(given.get("BlobEndpoint", ""))
    for service in ("blob", "dfs"):
        if endpoint.path.strip("/") == account:  # An emulator has the account in its path.
            settings[f"{service}_storage_authority"] = endpoint.netloc
            settings[f"{service}_storage_scheme"] = endpoint.scheme
        elif domain:
            settings[f"{service}_storage_authority"] = f".{service}.{domain.partition('.')[2]}"
    return fs.AzureFileSystem(account, **settings)


def _variable(*names: str) -> str:
    return next(filter(None, map(os.environ.get, names)), "")


STORES: dict[str, Callable[[str], fs.FileSystem]] = {
    "s3": _s3,
    "s3a": _s3,
    "gs": _gcs,
    "abfs": _azure,
    "abfss": _azure,
    "hdfs": _hdfs,
}

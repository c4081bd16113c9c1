import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from bstats.errors import InputError
from bstats.forecasts import datasets


@pytest.fixture
def entry(tmp_path, monkeypatch):
    """A file on a server of our own, on loopback."""
    (tmp_path / "served").write_bytes(b"content")
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("BSTATS_DATA", raising=False)
    url = f"http://127.0.0.1:{server.server_port}/served"
    yield datasets.Entry("test", "set/file", hashlib.sha256(b"content").hexdigest(), url, "test")
    server.shutdown()
    server.server_close()


def test_download_is_cached(entry, tmp_path):
    assert datasets.fetch([entry])[0].read_bytes() == b"content"
    (tmp_path / "served").unlink()
    assert datasets.fetch([entry]) == [tmp_path / "cache" / "set" / "file"]


def test_wrong_download_is_refused(entry, tmp_path):
    (tmp_path / "served").write_bytes(b"other")
    with pytest.raises(InputError, match="BSTATS_DATA"):
        datasets.fetch([entry])
    assert not (tmp_path / "cache" / "set" / "file").exists()


def test_local_copy_is_checked(entry, tmp_path, monkeypatch):
    monkeypatch.setenv("BSTATS_DATA", str(tmp_path))
    assert datasets.fetch([entry._replace(file="served")]) == [tmp_path / "served"]
    with pytest.raises(InputError, match="checksum"):
        datasets.fetch([entry._replace(file="served", sha256="0" * 64)])

import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

from dpm_shrink import datasets
from dpm_shrink.tables.table import prepare

WORKBOOK = "Residential-Building-Data-Set.xlsx"


def archive(content, name=WORKBOOK):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        file.writestr(name, content)
    return buffer.getvalue()


def small_workbook():
    names = [f"V-{k}" for k in [*range(1, 9), *list(range(11, 30)) * 5, 10, 9]]
    buffer = io.BytesIO()
    values = np.arange(3 * len(names)).reshape(3, -1) ** 2
    pd.DataFrame(values, columns=names).to_excel(buffer, index=False)
    return buffer.getvalue()


@pytest.fixture
def replies(monkeypatch, tmp_path):
    """What a loopback server, standing in for the download address, answers in turn."""
    replies = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if replies else 404)
            self.end_headers()
            self.wfile.write(replies.pop(0) if replies else b"")

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(datasets, "_URL", f"http://127.0.0.1:{server.server_port}/data.zip")
        monkeypatch.setenv("DPM_SHRINK_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield replies
        server.shutdown()


def test_the_papers_task(shared_data):
    X, y = datasets.load_residential(shared_data / WORKBOOK)
    assert list(X) == [f"V{j}" for j in range(1, 103)]
    assert prepare((X, y)).X.shape == (372, 102)
    assert (X.V1[0], X.V8[0], X.V102[0], y[0]) == (3150, 6713, 601988.1, np.log(2200 - 410))
    assert len(X.iloc[:, 7:].drop_duplicates()) == 67
    _, exported = datasets.load_residential(shared_data / "residential-export-bom.csv")
    np.testing.assert_allclose(exported, y)


def test_downloads_once_and_replaces_a_damaged_copy(replies, tmp_path):
    replies += [archive(small_workbook())] * 2
    X, y = datasets.load_residential()
    assert (X.shape, X.V1[0], y[0]) == ((3, 102), 1, np.log(104**2 - 103**2))
    assert datasets.load_residential()[0].equals(X)
    assert len(replies) == 1
    (cached,) = (tmp_path / "cache").iterdir()
    cached.write_bytes(cached.read_bytes()[:100])
    assert datasets.load_residential()[0].equals(X)
    assert not replies


@pytest.mark.parametrize(
    ("reply", "error", "cause"),
    [
        ([], OSError, r"404.*load_residential\(path\)"),
        ([b"<html>Sign in</html>"], OSError, "not a zip"),
        ([archive("", name="other.txt")], OSError, "Could not get"),
        ([archive("a,b\n1,2\n")], ValueError, "not the residential building table"),
    ],
)
def test_a_failed_download_caches_nothing(replies, tmp_path, reply, error, cause):
    replies += reply
    with pytest.raises(error, match=cause):
        datasets.load_residential()
    assert not list(tmp_path.glob("cache/*"))

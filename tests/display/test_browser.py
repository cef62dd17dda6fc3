"""The report as a browser lays it out."""

import json
import os
import re
import shutil
import subprocess

import pytest

# A frame gives the page a screen of any width, and lets a script that is not the page's measure it.
MEASURE = """<iframe id="page" src="fit.html" style="width: {width}px; border: 0"></iframe>
<script>onload = () => {{
  const page = document.getElementById("page").contentDocument, root = page.documentElement;
  const images = [...page.images].filter(image => !image.closest("details"));
  document.title = JSON.stringify({{
    overflow: root.scrollWidth - root.clientWidth,
    drawn: images.map(image => image.naturalWidth > 0 && image.width > 200),
  }});
}}</script>"""


@pytest.mark.skipif(shutil.which("chromium") is None, reason="chromium is not on the path")
def test_every_picture_is_drawn_and_nothing_overflows_a_phone(hostile, tmp_path):
    hostile.report(tmp_path / "fit.html")
    (tmp_path / "frame.html").write_text(MEASURE.format(width=360))
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "allow-file-access-from-files",
        "dump-dom",
    ]
    flags += [f"user-data-dir={tmp_path / 'profile'}", *["no-sandbox"] * (os.geteuid() == 0)]
    words = ["chromium", *(f"--{flag}" for flag in flags), (tmp_path / "frame.html").as_uri()]
    shown = subprocess.run(words, capture_output=True, text=True, timeout=200, check=True).stdout
    found = json.loads(re.search("<title>(.*?)</title>", shown)[1])
    assert found["overflow"] == 0
    assert len(found["drawn"]) > 6 and all(found["drawn"])

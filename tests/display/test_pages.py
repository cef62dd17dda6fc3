import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import pytest

from dpm_shrink.display.plots import effect_plots


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def drawings(self):
        """Each image's words. Parsing fails if it is not embedded, or not well-formed."""
        sources = [attributes["src"] for tag, attributes in self.tags if tag == "img"]
        encoded = [source.removeprefix("data:image/svg+xml;base64,") for source in sources]
        roots = [ElementTree.fromstring(base64.b64decode(data, validate=True)) for data in encoded]
        return ["".join(root.itertext()) for root in roots]


def report(fit, folder):
    fit.report(folder / "fit.html")
    return Page((folder / "fit.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("kind", "images", "words"),
    [
        ("single", 3, "One horseshoe regression"),
        ("gated", 7, "What decides a row's cluster?"),
        ("binary", 6, "the log odds that y is yes"),
    ],
)
def test_report_has_the_summary_and_the_plots_that_suit_the_model(
    request, tmp_path, kind, images, words
):
    page = report(fit := request.getfixturevalue(kind), tmp_path)
    assert len(page.drawings()) == images + len(effect_plots.usual(fit._posterior)) > images
    assert words in page.text
    said, shown = ("".join(text.split()) for text in (fit.summary(), page.text))
    assert said in shown and said == "".join(Page(fit._repr_html_()).text.split())


@pytest.mark.filterwarnings("error")
def test_report_is_inert_and_leaves_matplotlib_alone(hostile, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "svg.image_inline": False}):
        before = dict(matplotlib.rcParams)
        page = report(hostile, tmp_path)
        assert dict(matplotlib.rcParams) == before
    assert not plt.get_fignums()
    assert [path.name for path in tmp_path.iterdir()] == ["fit.html"]
    assert not {"script", "link", "a", "b"} & {tag for tag, _ in page.tags}
    for name in hostile.features[:3]:
        assert name in page.text
        assert any(name in drawing for drawing in page.drawings())
    assert hostile.target in page.text


def test_a_failed_report_keeps_the_old_page(single, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    path = tmp_path / "fit.html"
    path.write_text("old")
    monkeypatch.setattr(effect_plots, "effects", interrupt)
    with pytest.raises(KeyboardInterrupt):
        single.report(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_report_names_a_missing_folder(single, tmp_path):
    with pytest.raises(ValueError, match="no folder"):
        single.report(tmp_path / "absent" / "fit.html")


def test_notebook_form_has_clusters_covariates_and_checks(hostile):
    page = Page(hostile._repr_html_())
    assert not {"script", "img", "style", "b"} & {tag for tag, _ in page.tags}
    assert "mathjax_ignore" in page.tags[0][1]["class"]
    assert sum(tag == "table" for tag, _ in page.tags) == 3
    assert all(name in page.text for name in hostile.features[:3])
    assert all(line in page.text for line in str(hostile.diagnose()).splitlines())


def test_notebook_form_stays_short(crowded):
    assert "And 28 smaller clusters with 84 rows" in Page(crowded._repr_html_()).text

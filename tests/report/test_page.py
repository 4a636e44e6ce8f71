from html.parser import HTMLParser

import pytest

import surfsnes
from surfsnes.figures.scales import Style
from surfsnes.report.page import write_report
from tests.support import box, column, every_term, flux

TEXT = '</title></pre><script>alert("x")</script> & $a$'


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(write_report(folder, Style(animates=False)).read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_a_run_s_report_is_whole_and_its_text_stays_text(solve):
    result = solve(every_term(box(10)), {"title": TEXT}, verify=True)
    page = Page(result.folder)
    assert page.texts.count(TEXT) == 2
    assert "script" not in page.tags
    assert {source[:22] for source in page.sources} == {"data:image/png;base64,"}
    # The well pumps 0.002 for 0.4 d.
    assert page.texts[page.texts.index("water.pump") + 1] == "-0.0008"
    assert {"Error estimates", "from the mesh", *result.summary["warnings"]} <= set(page.texts)


def test_a_failed_or_killed_run_does_not_look_finished(solve, tmp_path):
    with pytest.raises(surfsnes.ConvergenceError):
        solve(column(boundary={"top": {"on": "top", "water": flux(1)}}), output=tmp_path)
    assert "This run did not finish: it is diverged" in "".join(Page(tmp_path).texts)
    (tmp_path / "summary.json").unlink()
    assert "or was killed" in "".join(Page(tmp_path).texts)


def test_a_folder_without_results_is_refused(tmp_path):
    with pytest.raises(surfsnes.CaseError, match="is not a result folder"):
        Page(tmp_path)

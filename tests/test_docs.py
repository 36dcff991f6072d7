"""Every Python example in the manual runs, and every link leads somewhere.

The tutorials' examples are run by test_tutorials.py.
"""

import re

import pytest
from support import TESTS, script

PAGES = [TESTS.parent / "README.md", *sorted((TESTS.parent / "docs").rglob("*.md"))]
EXAMPLES = {
    page.relative_to(TESTS.parent).as_posix(): blocks
    for page in PAGES
    if page.parent.name != "tutorials"
    and (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    out, _ = script(tmp_path, "\n".join([*EXAMPLES[page], "print('the end')"]))
    assert out.endswith("the end\n")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), anchor


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_the_readme_lists_every_page(page):
    listed = f"({page.relative_to(TESTS.parent)})" in PAGES[0].read_text("utf-8")
    if page.parent.name == "tutorials" and not listed:
        pytest.xfail("the README does not link this tutorial yet")
    assert listed

"""The manual's links lead somewhere, and its reference is what the code says."""

import re
from pathlib import Path

import pytest

from tests import catalogue

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them: lower case, no punctuation, and dashes for spaces."""
    headings = re.findall(r"(?m)^#+ (.+)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    assert list(broken_links(page)) == []


def test_a_missing_page_or_heading_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text(
        "# The `fit`\n```sh\n# comment\n```\n"
        "[1](#the-fit) [2](a.md#the-fit) [3](https://example.org) [4](b.md) [5](a.md#comment)"
    )
    assert list(broken_links(page)) == ["b.md", "a.md#comment"]


def test_the_index_lists_every_page():
    index = (ROOT / "docs/README.md").read_text()
    pages = [page.relative_to(ROOT / "docs") for page in PAGES if page.name != "README.md"]
    assert [page for page in pages if f"({page})" not in index] == []


def test_the_catalogue_is_current():
    assert (ROOT / "docs/reference/catalogue.md").read_text() == catalogue.page(), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_an_example_that_is_not_run_is_for_another_tool(page):
    blocks = re.findall(r"(?s)```shell\n(.*?)```", page.read_text(encoding="utf-8"))
    programs = {line.split()[0] for block in blocks for line in block.splitlines()}
    assert not programs & {"notmf", "curl", "python"}

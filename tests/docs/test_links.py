"""The links, anchors and source paths in the README and the manual all lead somewhere."""

import re
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.md")])
TOPS = ("benchmarks", "cli", "deploy", "docs", "examples", "kernel", "proto", "scripts")
TOPS += ("services", "simulator", "tests")
# A path that begins with one of our folders or packages, or that ends as a source file does.
SOURCE_PATH = re.compile(
    rf"(?:(?<=[`\s])|^)(?:\./)?(?:(?:{'|'.join(TOPS)}|hotbed\w*)/[\w@./-]*[\w/]"
    r"|[\w/-]+\.(?:py|pyx|pxd|js))(?=[`\s])",
    re.M,
)
PLACEHOLDER = re.compile(r"/[A-Z]+\.(?!md)")  # as in devices/KIND.py


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def links(page):
    """The file and the anchor of each link that stays in the repository."""
    for target in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ (.+)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    broken = [
        f"{file}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_index_links_to_every_page():
    index = ROOT / "docs/README.md"
    assert set(ROOT.glob("docs/**/*.md")) - {index} - {file for file, _ in links(index)} == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_source_paths_exist(page):
    """A page may shorten a path from the left, as in `node/printing/` or `toolhead.pyx`."""
    named = {match[0].removeprefix("./") for match in SOURCE_PATH.finditer(page.read_text())}
    missing = {path for path in named if f"/{path.rstrip('/')}\n" not in sources()}
    assert {path for path in missing if not PLACEHOLDER.search(path)} == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_no_page_needs_a_folder_beside_the_checkout(page):
    assert "../shared" not in page.read_text()


@cache
def sources():
    """Every file and folder of ours, each on a line."""
    paths = [*ROOT.iterdir(), *(path for top in TOPS for path in (ROOT / top).rglob("*"))]
    return "".join(f"/{path.relative_to(ROOT)}\n" for path in paths)

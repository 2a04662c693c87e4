"""Links and their anchors lead somewhere, no page is left out of the README, and the source names no lost page."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MANUAL = sorted(ROOT.glob("docs/**/*.md"))


def prose(page):
    return re.sub(r"(?ms)^( *)```.*?^\1```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    return {
        re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall("(?m)^#+ (.*)", prose(page))
    }


def links(page):
    for target in re.findall(r"\]\((?!\w+:)([^)\s]+)", re.sub(r"`[^`\n]*`", "", prose(page))):
        name, _, anchor = target.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


def broken_links(page):
    return [(to, anchor) for to, anchor in links(page) if not to.exists() or (anchor and anchor not in anchors(to))]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "examples" / "README.md", *MANUAL], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links(page):
    assert not broken_links(page)


def test_a_lost_page_and_a_lost_heading_are_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `first` step\n[a](#the-first-step), [b](#the-second-step), [c](other.md)\n")
    assert [anchor for _, anchor in broken_links(page)] == ["the-second-step", ""]


def test_the_readme_lists_every_page():
    assert {page.resolve() for page in MANUAL} <= {to for to, _ in links(ROOT / "README.md")}


def test_pages_and_examples_that_the_source_names_exist():
    sources = [path for top in ("mcpde", "plugins", "benchmarks") for path in (ROOT / top).rglob("*.py")]
    for path in (*sources, *MANUAL):
        for name in re.findall(r"\b(?:docs|examples|benchmarks)/[\w/-]+\.\w+", path.read_text(encoding="utf-8")):
            assert (ROOT / name).exists(), f"{path} names {name}"

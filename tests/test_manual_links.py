"""Every link in the manual leads somewhere, and the README leads to every page."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/*.ipynb"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    found = []
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        plain = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        found.append(f"{plain}-1" if plain in found else plain)
    return found


def dead_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        path = page.parent / target if target else page
        if not path.exists() or (anchor and anchor not in anchors(path)):
            yield f"{target}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_can_be_found_and_has_no_dead_link(page):
    assert list(dead_links(page)) == []
    assert page == PAGES[0] or f"(docs/{page.name})" in prose(PAGES[0])


def test_a_dead_link_would_be_noticed(tmp_path):
    (page := tmp_path / "page.md").write_text("# A `title`\n[a](#a-title) [b](page.md#other) [c](gone.md)")
    assert list(dead_links(page)) == ["page.md#other", "gone.md#"]

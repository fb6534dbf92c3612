"""Reads the pages of the manual."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
USER_PAGES = sorted(ROOT.glob("docs/*.md"))
PAGES = [README, ROOT / "CONTRIBUTING.md", *USER_PAGES, *sorted(ROOT.glob("docs/internals/*.md"))]
FENCED_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def page_name(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    """Return the language and the text of each fenced block."""
    return FENCED_BLOCK.findall(page.read_text())


def prose(page):
    """Return the page without its fenced blocks."""
    return FENCED_BLOCK.sub("", page.read_text())


def quoted(page):
    """Return each text that the prose of a page has between backticks."""
    return [" ".join(text.split()) for text in re.findall(r"`([^`]+)`", prose(page))]

"""The pages of the manual, and the examples on them. docs/architecture.md states the convention."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]}
_BLOCK = re.compile(r"^(<!-- not run\b[^\n]*-->\n+)?```(\w*)\n(.*?)^```$", re.M | re.S)


class Block(NamedTuple):
    language: str
    text: str

    @property
    def file_name(self):
        """That which a first line such as `# n2.yaml` gives it, if any."""
        found = self.language in ("yaml", "text") and re.match(r"# ([\w-]+\.\w+)\n", self.text)
        return found[1] if found else None


def blocks_in(page):
    return [Block(language, text) for skipped, language, text in _BLOCK.findall(page) if not skipped]


def decks_in(page):
    return [block.text for block in blocks_in(page) if block.language == "yaml"]

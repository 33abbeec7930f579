"""MkDocs hooks that bring the pages and files outside docs/ into the site."""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
ROOT_PAGES = {ROOT / "README.md": "index.md", ROOT / "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def address(path):
    """Where a file of the repository is on the site. Source is served as plain text."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return ROOT_PAGES.get(path) or f"source/{os.path.relpath(path, ROOT)}.txt"


def on_files(files, config):
    pages = [*ROOT_PAGES, *DOCS.glob("*.md")]
    linked = {
        (page.parent / link).resolve() for page in pages for link in LINK.findall(page.read_text())
    }
    for path in sorted({*ROOT_PAGES, *linked}):
        if path.is_file() and not path.is_relative_to(DOCS):
            files.append(
                File.generated(
                    config, address(path), abs_src_path=str(path), inclusion=InclusionLevel.INCLUDED
                )
            )
    return files


def on_page_markdown(markdown, page, **_):
    folder = Path(page.file.abs_src_path).parent
    return LINK.sub(lambda link: address((folder / link[0]).resolve()), markdown)

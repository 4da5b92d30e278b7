"""MkDocs hooks: bring the bundled cases' pages into the site, and list the public names."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import gridmarket

ROOT = Path(__file__).resolve().parents[1]


def on_files(files: Files, config: Any) -> Files:
    for page in sorted((ROOT / "cases").rglob("README.md")):
        files.append(
            File.generated(config, page.relative_to(ROOT).as_posix(), abs_src_path=str(page))
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    # In the repository `cases` lies beside `docs`, and on the site inside it.
    markdown = markdown.replace("../cases/", "cases/").replace("../docs/", "../")
    return markdown.replace("<!-- api -->", "\n".join(_directives()))


def _directives() -> list[str]:
    members = [getattr(gridmarket, name) for name in dir(gridmarket)]
    members.sort(key=lambda member: isinstance(member, type))
    return [f"::: {member.__module__}.{member.__name__}\n" for member in members]

import contextlib
import dataclasses
import io
import re
import shlex
import textwrap
from pathlib import Path

import pytest

import gridmarket as gm
from gridmarket.cli import main
from gridmarket.horizon.options import Options

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FIRST_PAGES = [ROOT / "README.md", ROOT / "docs/tutorial.md"]
FENCE = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def words(text):
    return " ".join(text.split())


def follow(page, capsys):
    """A block with a title is a file to save. `text` is what the example before it prints."""
    names, printed = {"__name__": "example"}, ""
    for language, title, code in FENCE.findall(page.read_text("utf-8")):
        if title:
            Path(title).parent.mkdir(exist_ok=True)
            Path(title).write_text(code, "utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(compile(textwrap.dedent(code), page.name, "exec"), names)
            printed = stream.getvalue()
        elif language == "console":
            capsys.readouterr()
            for line in code.splitlines():
                command, _, exit_code = line.partition("# exits with")
                assert command.startswith("$ gridmarket ")
                assert main(shlex.split(command)[2:]) == int(exit_code or 0), line
            printed = "".join(capsys.readouterr())
        elif language == "text":
            for line in code.splitlines():
                assert words(line) in words(printed)
        else:
            assert language == "sh", "Only the README's make commands go unrun."


def test_the_readme_and_then_the_tutorial_run_in_one_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for page in FIRST_PAGES:
        follow(page, capsys)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page not in FIRST_PAGES], ids=lambda page: page.name
)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    follow(page, capsys)


@pytest.mark.parametrize(
    "page",
    [*PAGES, *(ROOT / name for name in ("cases/README.md", "CHANGELOG.md", "CONTRIBUTING.md"))],
    ids=lambda page: page.name,
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_api_page_names_every_public_name_and_option():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    for name in [*gm.__all__, *(field.name for field in dataclasses.fields(Options))]:
        assert re.search(rf"`{name}\b", page), name


def test_the_formats_page_names_every_result_table_and_key():
    page = "".join(
        (ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("results", "long-runs")
    )
    for result in (
        gm.clear("hull_pricing", pricing="convex-hull"),
        gm.clear("two_area", network="zonal"),
        gm.clear("pjm_five_bus", contingencies="n-1", limit_penalty=1000, voll=500),
    ):
        columns = [column for table in result.tables.values() for column in table]
        for name in [*result.summary, *result.tables, *columns]:
            assert f"`{name}`" in page, name

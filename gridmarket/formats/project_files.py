"""A project's folder or workbook to a `Project`."""

import os

from gridmarket.case.project import Project
from gridmarket.errors import InputError
from gridmarket.formats.case_files import CaseFiles, read_folder, read_workbook, table_of
from gridmarket.formats.case_settings import Stated
from gridmarket.formats.tables.workbook import is_workbook, open_workbook
from gridmarket.formats.text import as_path

_ABOUT = {"name", "description", "currency"}


def read_project(source: str | os.PathLike[str]) -> Project:
    """Read a folder, a workbook, or one file that is named for its table, such as `loads.csv`."""
    files = _read_files(source)
    stated = files.stated
    if stated.network:
        raise InputError(f"{stated.origin}: a project changes a case, so it names no network.")
    if not any(map(len, files.parts.values())) and not stated.settings.keys() - _ABOUT:
        raise InputError(
            f"{source} has no rows of a case's tables, and no settings, so it changes nothing. "
            "A project has files or sheets such as branches, orders or loads."
        )
    notes = [*stated.notes, *files.notes]
    given = {"name": files.name, **stated.settings, **stated.costs, **files.parts}
    try:
        return Project.of(given, notes, files.sources)
    except InputError as error:
        raise InputError(f"{stated.origin}: {error}") from None


def _read_files(source: str | os.PathLike[str]) -> CaseFiles:
    path = as_path(source)
    if os.path.isdir(path):
        return read_folder(path, partial=True)
    if not os.path.exists(path):
        raise InputError(f"{path}: there is no such folder or workbook.")
    if is_workbook(path):
        with open_workbook(path) as book:
            return read_workbook(book, partial=True)
    if not (table := table_of(path)):
        raise InputError(
            f"{path}: a project is a folder, a workbook, or a file named for its table, such as "
            "branches.csv."
        )
    files = CaseFiles(path.name, Stated(), [path], partial=True)
    files.read_files({table: path})
    return files

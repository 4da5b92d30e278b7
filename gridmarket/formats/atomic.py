"""Writing that ends complete or not at all, and never lands on an input."""

import os
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from gridmarket.errors import InputError, listing
from gridmarket.formats.scratch import ARRIVING, DRAFT, HIDDEN, OLD, clear_leftovers, scratch_in
from gridmarket.formats.text import as_path, reason

PathLike = str | os.PathLike[str]

_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
# These declare a folder complete, so they leave first and arrive last.
_SEALS = ("summary.json", "case.toml")
_WINDOWS_SHARING_VIOLATION = 32


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn the system's refusals into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {reason(error)}.") from error


def require_ending(path: PathLike, ending: bytes) -> None:
    """For a file from a library that does not report a failed write."""
    with open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - len(ending + b"\r\n"), 0))
        if not file.read().rstrip().endswith(ending):
            raise OSError("only a part of it fitted, so the disk may be full")


def entries(folder: Path) -> list[str]:
    """The names in a folder, less what file managers and interrupted runs leave."""
    names = os.listdir(folder) if folder.is_dir() else []
    return sorted(n for n in names if n not in _LITTER and not n.startswith(HIDDEN))


def check_not_input(path: PathLike, inputs: Iterable[PathLike]) -> None:
    """Refuse a target that is an input or holds one, under whatever name or link."""
    target = as_path(path)
    if not os.path.exists(target):
        return
    for given in inputs:
        source = Path(os.path.realpath(as_path(given)))
        for place in (source, *source.parents):
            if os.path.exists(place) and os.path.samefile(place, target):
                what = "is an input" if place == source else f"holds the input {source}"
                raise InputError(f"{target} {what}, so it is never written. Choose another place.")


def already_exists(path: Path) -> InputError:
    return InputError(f"{path} already exists. Choose another place, or pass --overwrite.")


def make_ready(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a place that cannot be written, and clear away what dead runs left there.

    Call it before long work, and before looking at what the place holds.
    """
    with writing(path):
        check_not_input(path, inputs)
        target = Path(os.path.realpath(as_path(path)))
        places = (target, *target.parents) if target.is_dir() else target.parents
        home = next((place for place in places if place.exists()), None)
        if home is None:
            raise InputError(f"{path}: cannot be written: there is no drive {target.anchor}.")
        if not home.is_dir():
            raise InputError(f"{path}: cannot be written: {home} is a file.")
        for folder in {home, target.parent}:
            clear_leftovers(folder)
        if target.is_file():
            check_replaceable([as_path(path)])
        _try_writing(home, target.relative_to(home).parts)


def _try_writing(home: Path, names: Iterable[str]) -> None:
    """Only a trial shows which rights and names a disk allows.

    It makes no folder, since one that comes and goes trips up whatever is walking the tree.
    """
    for name in names:
        with suppress(FileNotFoundError):
            (home / name).stat()
    trial = home / f"{HIDDEN}{uuid4().hex}"
    trial.touch(exist_ok=False)
    trial.unlink(missing_ok=True)


def check_replaceable(paths: Iterable[Path]) -> None:
    """Windows replaces no file that is read-only or open. A folder stands for all that it holds."""
    if sys.platform != "win32":
        return
    for path in paths:
        for file in filter(Path.is_file, path.rglob("*") if path.is_dir() else [path]):
            if not os.access(file, os.W_OK):
                raise InputError(f"{file} is read-only. Choose another place.")
            try:
                os.rename(file, file)
            except OSError as error:
                if error.winerror == _WINDOWS_SHARING_VIOLATION:
                    raise InputError(
                        f"{file} is open in another program, such as Excel. Close it there, or "
                        "choose another place."
                    ) from error


def check_file_target(path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a place where `atomic_file` would not write; call it before long work."""
    with writing(path):
        target = as_path(path)
        check_not_input(path, inputs)
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Name a file.")
        if target.exists() and not overwrite:
            raise already_exists(Path(path))
    make_ready(path)


@contextmanager
def atomic_file(
    path: PathLike, *, overwrite: bool = False, inputs: Iterable[PathLike] = ()
) -> Iterator[Path]:
    """Yield a temporary path of the same name, which becomes `path` when the block ends well."""
    check_file_target(path, overwrite=overwrite, inputs=inputs)
    with drafting(path, overwrite=overwrite) as draft:
        yield draft


@contextmanager
def drafting(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """`atomic_file` without its checks, for many files in one folder that was made ready."""
    with writing(path):
        target = Path(os.path.realpath(as_path(path)))
        with scratch_in(target.parent) as scratch:
            draft = scratch / DRAFT / target.name
            yield draft
            if overwrite and target.exists():
                check_replaceable([as_path(path)])
                shutil.copymode(target, draft)
            if overwrite:
                os.replace(draft, target)
            elif not _add(draft, target):
                raise already_exists(Path(path))


def _add(draft: Path, target: Path) -> bool:
    """Whether the name was free. Of two runs that link to it at once, only one succeeds."""
    try:
        os.link(draft, target)
    except OSError:  # or the disk has no links
        if target.exists():
            return False
        os.rename(draft, target)
    return True


@contextmanager
def atomic_folder(
    path: PathLike, *, replace: Collection[str] = (), inputs: Iterable[PathLike] = ()
) -> Iterator[Path]:
    """Yield a temporary folder, whose content appears at `path` when the block ends well.

    In a folder that exists, the entries named in `replace` go, and all others stay.
    """
    make_ready(path, inputs)
    with writing(path):
        target = Path(os.path.realpath(as_path(path)))
        if target.exists() and not target.is_dir():
            raise InputError(f"{path} is a file. Name a folder.")
        # An existing folder may be a mount point or a shell's place, so it is never renamed.
        existed = target.exists()
        with scratch_in(target if existed else target.parent) as scratch:
            yield scratch / DRAFT
            if existed:
                _exchange(target, scratch, replace)
            elif entries(target):
                raise InputError(f"{path} was made by another run meanwhile, and is left as it is.")
            else:
                os.rename(scratch / DRAFT, target)


def _exchange(target: Path, scratch: Path, replace: Collection[str]) -> None:
    old = sorted((n for n in entries(target) if n in replace), key=lambda n: n not in _SEALS)
    new = sorted(entries(scratch / DRAFT), key=lambda n: n in _SEALS)
    kept = {name.casefold() for name in entries(target) if name not in replace}
    if clashes := [name for name in new if name.casefold() in kept]:
        raise InputError(f"{target} holds {listing(clashes)}, which gridmarket did not write.")
    check_replaceable(target / name for name in old)
    (scratch / OLD).mkdir()
    moves = [(target / name, scratch / OLD / name) for name in old]
    moves += [(scratch / DRAFT, scratch / ARRIVING)]
    moves += [(scratch / ARRIVING / name, target / name) for name in new]
    begun = []
    try:
        for move in moves:
            begun.append(move)
            os.rename(*move)
    except BaseException:
        for source, destination in reversed(begun):
            if not os.path.lexists(source):
                os.rename(destination, source)
        raise

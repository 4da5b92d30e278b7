"""Writing that ends complete or not at all, and never lands on an input."""

import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridmarket.errors import InputError, listing
from gridmarket.formats.text import as_path, reason

PathLike = str | os.PathLike[str]

_TEMPORARY = ".gridmarket-"
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
# These declare a folder complete, so they leave first and arrive last.
_SEALS = ("summary.json", "case.toml")


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn the system's refusals into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {reason(error)}.") from error


def entries(folder: Path) -> list[str]:
    """The names in a folder, less what file managers and interrupted runs leave."""
    names = os.listdir(folder) if folder.is_dir() else []
    return sorted(n for n in names if n not in _LITTER and not n.startswith(_TEMPORARY))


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


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """A private folder inside `folder`. If the work fails, the parents made for it go too."""
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    scratch = folder / f"{_TEMPORARY}{uuid.uuid4().hex[:12]}"
    try:
        scratch.mkdir(parents=True)
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for parent in made:
            with suppress(OSError):
                parent.rmdir()


@contextmanager
def atomic_file(
    path: PathLike, *, overwrite: bool = False, inputs: Iterable[PathLike] = ()
) -> Iterator[Path]:
    """Yield a temporary path of the same name, which becomes `path` when the block ends well."""
    with writing(path):
        check_not_input(path, inputs)
        target = Path(os.path.realpath(as_path(path)))
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Name a file.")
        if target.exists() and not overwrite:
            raise already_exists(Path(path))
        with _scratch(target.parent) as scratch:
            yield scratch / target.name
            if target.exists():
                if not overwrite:
                    raise already_exists(Path(path))
                shutil.copymode(target, scratch / target.name)
            os.replace(scratch / target.name, target)


@contextmanager
def atomic_folder(
    path: PathLike, *, replace: Collection[str] = (), inputs: Iterable[PathLike] = ()
) -> Iterator[Path]:
    """Yield a temporary folder, whose content appears at `path` when the block ends well.

    In a folder that exists, the entries named in `replace` go, and all others stay.
    """
    with writing(path):
        check_not_input(path, inputs)
        target = Path(os.path.realpath(as_path(path)))
        if target.exists() and not target.is_dir():
            raise InputError(f"{path} is a file. Name a folder.")
        # An existing folder may be a mount point or a shell's place, so it is never renamed.
        existed = target.exists()
        with _scratch(target if existed else target.parent) as scratch:
            (scratch / "new").mkdir()
            yield scratch / "new"
            if existed:
                _exchange(target, scratch, replace)
            else:
                os.rename(scratch / "new", target)


def _exchange(target: Path, scratch: Path, replace: Collection[str]) -> None:
    old = [name for name in entries(target) if name in replace]
    new = entries(scratch / "new")
    kept = {name.casefold() for name in entries(target) if name not in replace}
    if clashes := [name for name in new if name.casefold() in kept]:
        raise InputError(f"{target} holds {listing(clashes)}, which gridmarket did not write.")
    (scratch / "old").mkdir()
    moves = [(target / n, scratch / "old" / n) for n in sorted(old, key=lambda n: n not in _SEALS)]
    moves += [(scratch / "new" / n, target / n) for n in sorted(new, key=lambda n: n in _SEALS)]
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

"""Finds the case in a MATLAB `.mat` file."""

from pathlib import Path
from typing import Any

from gridmarket.errors import InputError, listing


def read_mat(path: Path) -> dict[str, Any]:
    """The fields of the file's one case: a struct, or the loose matrices of version 1."""
    from scipy.io import loadmat

    try:
        with path.open("rb") as file:
            content = loadmat(file, simplify_cells=True)
    except NotImplementedError:
        raise InputError(
            f"{path}: MATLAB's -v7.3 files cannot be read. Use save('case.mat', 'mpc', '-v7')."
        ) from None
    except Exception as error:  # scipy has no one error for a damaged file
        raise InputError(f"{path}: this cannot be read as a .mat file ({error}).") from None
    variables = {name: value for name, value in content.items() if not name.startswith("__")}
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if "mpc" in cases or len(cases) == 1:
        return dict(variables["mpc" if "mpc" in cases else cases[0]])
    if cases:
        raise InputError(
            f"{path}: there are several cases ({listing(cases)}). Name one of them mpc."
        )
    return variables

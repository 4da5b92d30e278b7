"""What the lowest layers need of higher ones. The package fills each in when it is imported."""

from collections.abc import Callable
from typing import Any

read_project: Callable[[Any], Any]
"""Reads a project's folder or workbook, so that `Case.with_changes` can take a path."""

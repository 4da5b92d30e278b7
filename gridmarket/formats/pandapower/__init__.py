"""pandapower nets and files to a case, and a cleared dispatch back into a net."""

from gridmarket.formats.pandapower.files import is_pandapower_json, is_pandapower_workbook
from gridmarket.formats.pandapower.reader import read_pandapower
from gridmarket.formats.pandapower.writer import write_back

__all__ = ["is_pandapower_json", "is_pandapower_workbook", "read_pandapower", "write_back"]

"""The `SourceData` folder of RTS-GMLC, the Grid Modernization Lab Consortium's test system."""

from pathlib import Path


def find_source_data(folder: Path) -> Path | None:
    """The folder of tables: this one, or the one inside a download."""
    for place in (folder, folder / "SourceData", folder / "RTS_Data" / "SourceData"):
        if (place / "gen.csv").is_file() and (place / "bus.csv").is_file():
            return place
    return None

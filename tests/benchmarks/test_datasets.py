import pytest

from benchmarks import datasets


def test_a_data_set_is_found_in_the_folder_or_one_further_down(tmp_path, monkeypatch):
    for folder in ("near", "grids/far", "grids/twice", "books/twice"):
        (tmp_path / folder).mkdir(parents=True)
    monkeypatch.delenv(datasets.SETTING, raising=False)
    assert datasets.find("near") is None
    monkeypatch.setenv(datasets.SETTING, str(tmp_path))
    found = [datasets.find(name) for name in ("near", "far", "absent")]
    assert found == [tmp_path / "near", tmp_path / "grids/far", None]
    with pytest.raises(ValueError, match="holds twice twice"):
        datasets.find("twice")


def test_a_mistyped_setting_is_an_error_and_no_reason_to_skip(tmp_path, monkeypatch):
    monkeypatch.setenv(datasets.SETTING, str(tmp_path / "nowhere"))
    with pytest.raises(NotADirectoryError, match=r"GRIDMARKET_DATA is .*nowhere"):
        datasets.find("rts_gmlc")

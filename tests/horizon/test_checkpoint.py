"""Checkpoints that are damaged, or that two runs want."""

import shutil

import numpy as np
import pytest

import gridmarket as gm
from gridmarket.horizon.checkpoint import Checkpoint
from gridmarket.horizon.options import Options
from tests.support.long_runs import assert_identical, committed

PRICES = np.arange(600.0)
"""Longer than the first read of a ZIP member, which would reach its CRC by chance."""


def opened(folder, case="three_bus"):
    return Checkpoint(folder, gm.load(case), Options(), command="clear")


def read(store, name="piece"):
    notes = []
    found = store.read(name, lambda facts, arrays: (facts, arrays["prices"].tolist()), notes)
    assert [note.code for note in notes] == ["checkpoint-damaged"] * (found is None)
    return found


def test_no_flipped_bit_changes_a_piece_unnoticed(tmp_path):
    store, path, whole = opened(tmp_path), tmp_path / "piece.npz", ([7], PRICES.tolist())
    store.write("piece", [7], {"prices": PRICES})
    assert read(store) == whole
    good = path.read_bytes()
    start = good.index(PRICES.tobytes())
    for place in (*range(start + 8), *range(start + PRICES.nbytes, len(good))):
        path.write_bytes(good[:place] + bytes([good[place] ^ 2]) + good[place + 1 :])
        assert read(store) in (None, whole), place


def test_a_piece_of_another_name_or_run_is_damaged(tmp_path):
    ours, theirs = opened(tmp_path / "ours"), opened(tmp_path / "theirs", "two_units")
    for store in (ours, theirs):
        store.write("piece", [], {"prices": PRICES})
    shutil.copy(tmp_path / "ours/piece.npz", tmp_path / "ours/other.npz")
    shutil.copy(tmp_path / "theirs/piece.npz", tmp_path / "ours")
    assert read(theirs) and not read(ours) and not read(ours, "other")


def test_a_checkpoint_of_another_version_is_refused_and_left_as_it_is(tmp_path):
    with opened(tmp_path).claimed():
        manifest = tmp_path / "checkpoint.json"
    manifest.write_text(older := manifest.read_text().replace(gm.__version__, "0.1.0"))
    with pytest.raises(gm.InputError, match=r"by gridmarket 0\.1\.0.*Finish the run with that"):
        opened(tmp_path)
    assert manifest.read_text() == older


def test_of_two_runs_that_saw_an_empty_folder_the_later_is_refused(tmp_path):
    first, same, other = opened(tmp_path), opened(tmp_path), opened(tmp_path, "two_units")
    with first.claimed(), pytest.raises(gm.InputError, match="Another run"), same.claimed():
        pass
    with pytest.raises(gm.InputError, match="another case"), other.claimed():
        pass


def test_a_rival_that_starts_during_a_clearing_changes_nothing(tmp_path):
    case, rivals = committed(4), [committed(4).with_load_scale(1.1)]

    def meanwhile(*_):
        if rivals:
            gm.clear(rivals.pop(), checkpoint=tmp_path, window=2)

    with pytest.raises(gm.InputError, match="another case"):
        gm.clear(case, checkpoint=tmp_path, window=2, progress=meanwhile)


@pytest.mark.slow
def test_damage_that_a_worker_finds_is_told_by_its_parent(tmp_path):
    case, run = committed(8), {"window": 2, "stretch": 4, "checkpoint": tmp_path}
    whole, (first, second, *_) = gm.clear(case, **run), sorted(tmp_path.glob("*from-000001.npz"))
    first.write_bytes(b"")
    second.unlink()
    with pytest.warns(gm.GridmarketWarning, match=f"{first.name} is damaged"):
        assert_identical(gm.clear(case, workers=2, **run), whole)

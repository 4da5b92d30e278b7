import logging
import warnings

import pytest

from gridmarket.formats.foreign import relayed


def test_a_librarys_flood_becomes_one_note(caplog, recwarn):
    notes = []
    with relayed("Other", notes):
        for count in range(500):
            logging.getLogger("other.io").warning("bus %d is odd", count % 10)
            logging.getLogger("other.io").info("going well")
            warnings.warn("x is guessed", stacklevel=1)
    assert notes == ["Other says: 'bus 0 is odd', 'bus 1 is odd', 'bus 2 is odd' and 8 more."]
    assert notes[0].code == "library-warning"
    assert not caplog.records
    assert not recwarn
    logging.getLogger("other").warning("afterwards")
    assert caplog.messages == ["afterwards"]


def test_a_notice_about_code_is_raised_once():
    notes = []

    def work():
        with relayed("Other", notes):
            for _ in range(9):
                warnings.warn("f will go", FutureWarning, stacklevel=1)

    with pytest.warns(FutureWarning, match="f will go") as caught:
        work()
    assert (len(caught), notes) == (1, [])

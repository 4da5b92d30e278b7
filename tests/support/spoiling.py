"""Ways to falsify a cleared span, for the tests of the audit."""

from dataclasses import replace

import pytest

import gridmarket as gm
from tests.support.checks import assert_proved


def added(name, amount):
    """Adds to an array of the outcome or of its pricing."""

    def change(outcome):
        if hasattr(outcome, name):
            return replace(outcome, **{name: getattr(outcome, name) + amount})
        wrong = getattr(outcome.pricing, name) + amount
        return replace(outcome, pricing=replace(outcome.pricing, **{name: wrong}))

    return change


def in_table(table, **columns):
    def change(outcome):
        tables = {**outcome.extras.tables, table: outcome.extras.tables[table].assign(**columns)}
        return replace(outcome, extras=replace(outcome.extras, tables=tables))

    return change


def assert_caught(spoil, change, case, words, **options):
    assert_proved(gm.clear(case, **options).summary)
    spoil(change)
    with pytest.raises(gm.AuditError, match=words):
        gm.clear(case, **options)

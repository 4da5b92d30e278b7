import pytest

import gridmarket as gm

FIRST = ("Clearing the case as it stands", None)
LINE = {"branch": "new", "from_bus": 1, "to_bus": 3, "x_pu": 0.1, "limit_mw": 100}
STUDIES = {
    "sweep": (
        {"vary": "limit", "branch": "1-3", "values": [100, 150]},
        [FIRST, *((f"{k} of 2 values done", k / 2) for k in range(3))],
    ),
    "upgrades": (
        {"candidates": LINE},
        [
            FIRST,
            ("Clearing the copper plate", None),
            *((f"{k} of 2 upgrades done", k / 2) for k in range(3)),
        ],
    ),
    "forecast": (
        {"scenarios": 4},
        [
            *((f"Clearing scenario {k + 1} of 4", k / 4) for k in range(4)),
            ("Training the model", None),
        ],
    ),
}


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_tells_its_own_progress_and_not_the_engines(study):
    keywords, expected = STUDIES[study]
    said = []
    getattr(gm, study)("three_bus", progress=lambda *told: said.append(told), **keywords)
    assert said == expected


@pytest.mark.parametrize("study", STUDIES)
def test_progress_must_be_a_function(study):
    with pytest.raises(gm.InputError, match="progress must be a function"):
        getattr(gm, study)("three_bus", progress="yes", **STUDIES[study][0])

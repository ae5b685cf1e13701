import json

import pytest
from numpy.testing import assert_allclose

import wbx
from tests.release import surface

RELEASE = json.loads(surface.STORED.read_text())
# Durations under a heading such as "Hours" came out in days. Elsewhere None still means days.
RELEASE["names"]["read"][-1] = ["time_unit", "KEYWORD_ONLY", "None"]


def test_every_name_takes_the_arguments_that_it_did():
    present = dict(surface.public_objects())
    for name, then in RELEASE["names"].items():
        now = surface.arguments(present[name])
        by_position = [x for x in then if x[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(by_position)] == by_position, name
        assert all(x in now for x in then), name
        added = [x for x in now if x not in then]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_statuses_keep_their_numbers():
    assert {name: wbx.Status[name] for name in RELEASE["statuses"]} == RELEASE["statuses"]


def test_every_flag_means_what_it_did():
    present = surface.flags()
    for flag, then in RELEASE["flags"].items():
        now = present[flag]
        assert (now["default"], now["takes"]) == (then["default"], then["takes"]), flag
        assert set(now["choices"]) >= set(then["choices"]), flag


@pytest.mark.parametrize("program", surface.PROGRAMS)
def test_a_program_gets_the_numbers_that_it_did(program):
    found = surface.numbers(program)
    for name, expected in RELEASE["numbers"][program].items():
        assert_allclose(
            found[name], expected, 1e-13 if program == "samples" else 1e-7, err_msg=name
        )

"""A program written against a release keeps working. The frozen lists are never edited."""

import json
from pathlib import Path

import pytest

from tests import shortcuts, surface

RELEASES = [
    json.loads(path.read_text("utf-8"))
    for path in (Path(__file__).parent / "data").glob("interface-*.json")
]
POSITIONAL = "POSITIONAL_OR_KEYWORD"


@pytest.fixture(params=RELEASES)
def released(request):
    return request.param


def test_there_is_a_release_to_keep_to():
    assert RELEASES


def test_every_name_is_still_there(released):
    assert released["library"].keys() - surface.library().keys() == set()


def test_every_call_still_binds_with_the_same_defaults(released):
    today = surface.library()
    for name, old in released["library"].items():
        if old is None:
            continue
        new = {argument: (kind, default) for argument, kind, default in today[name]}
        in_order = [argument for argument, kind, _ in old if kind == POSITIONAL]
        assert list(new)[: len(in_order)] == in_order, name
        for argument, kind, default in old:
            new_kind, new_default = new.pop(argument)
            assert new_kind in (kind, POSITIONAL), (name, argument)
            assert default in ("required", new_default), (name, argument)
        added = [k for k, (kind, d) in new.items() if d == "required" and "VAR" not in kind]
        assert not added, name


def test_every_flag_is_still_taken_as_it_was(released):
    today = surface.flags()
    assert {flag: today.get(flag) for flag in released["flags"]} == released["flags"]
    commands = {flag.split()[0] for flag in released["flags"]}
    added = (
        flag for flag in today.keys() - released["flags"].keys() if flag.split()[0] in commands
    )
    assert not [flag for flag in added if today[flag][0]]


@pytest.fixture(scope="module")
def keys():
    with pytest.MonkeyPatch.context() as patch:
        shortcuts.hurry_polish(patch)
        shortcuts.draw_phase_errors_once(patch)
        return set(surface.keys())


def test_every_key_is_still_written_with_its_type(released, keys):
    assert released["keys"].keys() - keys == set()

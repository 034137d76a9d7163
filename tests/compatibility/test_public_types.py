"""Whatever `dtvd.api` hands out or asks for can be named through `dtvd.api`."""

import inspect
import typing

from dtvd import api
from tests.compatibility.conftest import RELEASED


def own_classes(annotation):
    if inspect.isclass(annotation) and annotation.__module__.startswith("dtvd."):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from own_classes(inner)


def annotations_of(thing):
    """A function's; or those of a class's public fields, properties and methods."""
    if isinstance(thing, property):
        thing = thing.fget
    if inspect.isroutine(thing):
        yield from typing.get_type_hints(thing).values()
    elif inspect.isclass(thing):
        for base in (base for base in thing.__mro__ if base.__module__.startswith("dtvd.")):
            fields = inspect.get_annotations(base, eval_str=True)
            yield from (hint for name, hint in fields.items() if name[0] != "_")
            for name in vars(base):
                if name[0] != "_" and not inspect.isclass(member := getattr(base, name)):
                    yield from annotations_of(member)
    else:
        yield thing


def reachable(start):
    found, waiting = set(), list(start)
    while waiting:
        for annotation in annotations_of(waiting.pop()):
            new = set(own_classes(annotation)) - found
            found |= new
            waiting += new
    return found


def test_no_type_is_missing():
    exported = [getattr(api, name) for name in api.__all__]
    instances = (
        api.Controller(api.Settings(), api.load_model()),
        api.open_recording(RELEASED / "lab/patient.hea"),
    )
    held = [type(value) for each in instances for name, value in vars(each).items() if name[0] != "_"]
    start = [*exported, api.Controller.__init__, *(kind for each in held for kind in own_classes(each))]
    missing = {kind for kind in {*reachable(start), *filter(inspect.isclass, start)} if kind not in exported}
    assert not missing, "export from dtvd.api: " + ", ".join(sorted(map(repr, missing)))


def test_the_search_finds_an_enum_inside_an_event():
    assert api.Priority in reachable([api.Event])

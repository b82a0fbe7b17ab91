"""The published schema, the rig file's reference and the tables in the source agree."""

import json
import re
import tomllib

import pytest
from jsonschema import Draft202012Validator

from looprig.rig.schema import rig_schema
from looprig.rig.sources import open_rig
from tests.support.manual import DOCS, page_text
from tests.support.rigs import TEMPLATES

PUBLISHED = json.loads((DOCS / "rig.schema.json").read_bytes())
REFERENCE = (
    *("rig-file", "formulas", "sensors", "drivers", "modbus", "serial", "rigdaq"),
    *("simulation", "soak", "identification", "sequences", "unattended", "coupled"),
    *("mqtt", "linux-sensors", "instruments", "opcua"),
)


def keys_of(schema):
    tables = [schema, *schema["$defs"].values()]
    return {key for table in tables for key in table.get("properties", ())}


def page(name):
    return page_text(f"{name}.md")


def test_the_published_schema_has_the_keys_of_the_source():
    """To renew it: python -m looprig.rig.schema > docs/rig.schema.json"""
    Draft202012Validator.check_schema(PUBLISHED)
    assert keys_of(PUBLISHED) == keys_of(rig_schema())


@pytest.mark.parametrize("rig", TEMPLATES.values(), ids=lambda path: path.stem)
def test_it_accepts_each_template(rig):
    Draft202012Validator(PUBLISHED).validate(tomllib.loads(rig.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("kp =", "kq ="), ("port =", "prot ="), ("limits =", "limit ="), ('"spike"', '"spyke"')],
)
def test_it_refuses_a_slip(right, wrong):
    text = TEMPLATES["oven"].read_text(encoding="utf-8").replace(right, wrong)
    assert not Draft202012Validator(PUBLISHED).is_valid(tomllib.loads(text))


@pytest.mark.parametrize(
    "short",
    [
        {"plants.p.model": {"A": -1, "B": 1, "C": 1, "D": 0}},
        {"plants.p.model": {"A": [[-1, 0], [1, -2]], "B": [1, 0], "C": [0, 1]}},
        {"loops.c": {"input": ["y"], "output": "u", "mode": "manual", "setpoint_limits": [0, 9]}},
        {"soak.vary": {"p": {"gain": [0.5, 2]}}},
        {"parameters.enabled": True},
        {"sequences.s": {"steps": {"for": 5}}},
    ],
    ids=lambda short: next(iter(short)),
)
def test_it_accepts_the_short_forms_that_the_loader_does(short):
    plant = {"input": "u", "output": "y", "model": {"lags": 5}}
    rig = {"period": 1, "inputs": {"y": {}}, "outputs": {"u": {}}, "plants": {"p": plant}}
    rig["parameters"] = {"enabled": 1}
    Draft202012Validator(PUBLISHED).validate(tomllib.loads(open_rig(rig, short).text))


def test_the_reference_names_every_key():
    quoted = " ".join(re.findall(r"`([^`\n]+)`", "".join(map(page, REFERENCE))))
    assert keys_of(PUBLISHED) - set(re.findall(r"\w+", quoted)) == set()


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_names_no_other_key(name):
    tables = re.findall(
        r"^\| (?:key|key of a signal|`type = .*?) \|.*\n(?:\|.*\n)+", page(name), re.M
    )
    first_cells = [row.split("|")[1] for table in tables for row in table.splitlines()[1:]]
    listed = set(re.findall(r"`(?:\w+\.)*(\w+)`", " ".join(first_cells)))
    assert listed
    assert listed - keys_of(PUBLISHED) == set()

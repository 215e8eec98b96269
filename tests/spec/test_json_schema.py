"""The published JSON Schema agrees with the checker."""

import json
import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from polya_cli import InputError
from polya_cli.spec.json_schema import json_schema
from polya_cli.spec.load import load_spec
from tests.cases import ROOT, spec
from tests.test_docs import blocks

SCHEMA = json_schema()
DEFINITIONS = SCHEMA["definitions"]
FILES = [*sorted(ROOT.glob("configs/*.yaml")), *sorted(ROOT.glob("tests/stored/*/spec.yaml"))]


def is_valid(data, schema=SCHEMA):
    # An editor sees the steps of a schedule as text, as JSON has no other keys.
    return Draft7Validator(schema).is_valid(json.loads(json.dumps(data)))


def mappings(schema):
    """Yield every part of a schema that lists keys."""
    if isinstance(schema, dict) and schema.get("type") == "object" and "properties" in schema:
        yield schema
    for part in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from mappings(part)


@pytest.fixture(autouse=True)
def _files(workplace):
    Path("net.csv").write_text("source,target\n1,2\n2,5\n")


def test_the_command_prints_a_valid_schema(polya):
    assert json.loads(polya("schema").stdout) == SCHEMA
    Draft7Validator.check_schema(SCHEMA)
    assert set(re.findall(r'"#/definitions/([^"]+)"', json.dumps(SCHEMA))) == set(DEFINITIONS)


def test_every_key_is_described():
    bare = [key for one in mappings(SCHEMA) for key, part in one["properties"].items() if not part.get("description")]
    assert bare == []


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_shipped_and_stored_specs_are_valid(path):
    assert is_valid(yaml.safe_load(path.read_text(encoding="utf-8")))
    assert is_valid(load_spec(path).resolved)


@pytest.mark.parametrize("page", ["docs/how-to/recipes.md", "docs/how-to/specs.md"])
def test_the_manual_s_specs_are_valid(polya, page):
    schema = json.loads(polya(f"schema --plugin {ROOT / 'examples/my_policies.py'}").stdout)
    assert [text for text in blocks(page, "yaml") if not is_valid(yaml.safe_load(text), schema)] == []


@pytest.mark.parametrize("arguments", ["", "--problem curing", "net.csv --weighted --columns 1,2 --reverse"])
def test_a_new_spec_is_valid(polya, arguments):
    assert is_valid(yaml.safe_load(polya(f"new {arguments}").stdout))


def places():
    """Yield each mapping of the schema, with a function that puts such a mapping into a spec."""
    yield "spec", SCHEMA, lambda keys: spec(**keys)
    for name, definition in DEFINITIONS.items():
        family, _, kind = name.partition(".")
        one = next(mappings(definition), None)
        if family == "generator":
            yield name, one, lambda keys, kind=kind: spec(network=keys | {"generator": kind})
        elif family == "network" and one:
            yield name, one, lambda keys, kind=kind: spec(network=keys | {kind: "net.csv"})
        elif family == "policy" and kind:
            yield name, one, lambda keys, kind=kind: spec(cost=keys | {"policy": kind})
        elif family == "amounts" and one:
            yield name, one, lambda keys, kind=kind: spec(cost=keys | {kind: "degree"})
        elif name in ("limits", "sis", "history", "groups"):
            yield name, one, lambda keys, name=name: spec(**{name: keys})
        elif name == "schedule":
            yield name, one, lambda keys: spec(schedule=keys | {"red": None})


@pytest.mark.parametrize(("mapping", "spec_with"), [pytest.param(*rest, id=name) for name, *rest in places()])
def test_the_keys_are_those_that_the_checker_knows(mapping, spec_with):
    # For a key that resembles none, the checker lists all that it knows there.
    with pytest.raises(InputError) as refusal:
        load_spec(spec_with({"qqqqqqqq": 1}))
    listed = re.search(r"qqqqqqqq: unknown key\. Choose from: (.*)\.", str(refusal.value))
    assert set(listed[1].split(", ")) == set(mapping["properties"])
    assert not is_valid(spec_with({"qqqqqqqq": 1}))


def changed(text):
    return spec(problem="injection") | yaml.safe_load(text)


@pytest.mark.parametrize(
    "text",
    [
        "network: net.csv",
        "network: {sequence: [net.csv, net.csv], self_weight: 2, missing: [], directed: reverse}",
        "network: {generator: stochastic-block, sizes: [3, 4], p: [[1, 0.5], [0.5, 1]], missing_ties: 0.1}",
        "policies: iv",
        "policies: [{policy: ranked, by: {column: beds}, top: 2, assumes: {network.self_weight: 2}}]",
        "budget: {red: 2.5N, black: 40}",
        "initial: {red: {Ana: 5, formula: 2}, black: [1, 2, 3]}",
        "initial: {policy: horizon, budget: N}",
        "delta: {formula: k * own, with: {k: 0.1}, seed: 3}",
        "cost: {between: [1, 2], seed: 3}",
        "history: net.csv",
        "history: {file: net.csv, threshold: 2, per: size, cumulative: true, delta: {red: 2}}",
        "schedule: {1: 1, 6: 0, repeat: 7}",
        "schedule: {black: {1: 1, 6: 0}, red: null, repeat: 7}",
        "{memory: 3, forget_initial: true, control_variate: true, groups: region, record: node_curves}",
        "{memory: null, limits: null, importance: null, precision: null, record: null, sweep: null}",
        "measures: {at_risk: sum(exposure > 0.5), one: 1}",
        "sis: {beta: 0.1, recovery: 1, start: 0.5}",
        "sweep: {budget: {black: [1, 2]}, together: {seed: [1, 2], memory: [3, 4]}}",
    ],
)
def test_both_accept(text):
    assert is_valid(changed(text))
    assert is_valid(load_spec(changed(text)).resolved)


@pytest.mark.parametrize(
    "text",
    [
        "network: null",
        "network: {weighted: true}",
        "network: {file: net.csv, generator: star, nodes: 4}",
        "network: {file: net.csv, directed: sideways}",
        "network: {file: net.csv, missing_ties: 2}",
        "network: {generator: star}",
        "network: {generator: star, nodes: 4, window: 5}",
        "network: {dataset: nowhere}",
        "network: {dataset: facebook, stand_in: {generator: star, nodes: 4, weighted: true}}",
        "network: {sequence: []}",
        "problem: cure",
        "policies: []",
        "policies: [nothing]",
        "policies: [file]",
        "policies: [{policy: uniform, budget: 5}]",
        "policies: [{policy: horizon, tolerance: 0}]",
        "policies: [{policy: ranked, split: odd}]",
        "policies: [{policy: ranked, by: height}]",
        "policies: [{policy: horizon, assumes: {trials: 3}}]",
        "budget: -1N",
        "budget: {black: lots}",
        "initial: {red: -1}",
        "initial: {policy: uniform}",
        "initial: {between: [1]}",
        "initial: {column: 1, nodes: 2}",
        "cost: {formula: degree, with: {k: [1]}}",
        "memory: 0",
        "steps: 2.5",
        "trials: -1",
        "record: [everything]",
        "forget_initial: perhaps",
        "history: {threshold: 1}",
        "schedule: {black: {0: 1}}",
        "schedule: {black: {1: -1}}",
        "schedule: {1: 1, repeat: 0}",
        "measures: {2x: exposure}",
        "measures: [exposure]",
        "limits: {sites: 0}",
        "sis: {beta: 0.1}",
        "sweep: {steps: 5}",
        "sweep: {stepz: [5]}",
        "sweep: {together: {name: [a]}}",
    ],
)
def test_both_refuse(text):
    assert not is_valid(changed(text))
    with pytest.raises(InputError):
        load_spec(changed(text))


def test_a_plug_in_s_policies_are_included(polya):
    Path("mine.py").write_text(
        "from collections.abc import Callable\nimport polya_cli\n\n\n@polya_cli.policy('mine')\n"
        "def mine(state, power: float = 1, budget: int = 2, shape: Callable = abs):\n    return state.exposure\n"
    )
    mine = spec(policies=[{"policy": "mine", "power": 2, "budget": 3}])
    schema = json.loads(polya("schema --plugin mine.py").stdout)
    assert is_valid(mine, schema)
    assert not is_valid(mine)
    assert not is_valid(spec(policies=[{"policy": "mine", "power": "high"}]), schema)

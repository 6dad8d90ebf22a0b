# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Keeps the examples, the schema and the reference page in step with the parser, which is asked
through `mcsnoop check`: its errors list the keys, keywords and ranges that it knows."""

import json
import re
import subprocess

import jsonschema
import pytest
import yaml

from harness import BINARY
from harness.agent import ROOT

SCHEMA = json.loads((ROOT / "config/mcsnoop.schema.json").read_text())
PAGE_PATH = ROOT / "docs/man/mcsnoop.yaml.5"
PAGE = PAGE_PATH.read_text()
GUIDE = (ROOT / "docs/policy.md").read_text()
EXAMPLES = {path.name: path.read_text() for path in sorted((ROOT / "config").glob("*.yaml"))}
EXAMPLES["page"] = re.search(r"^\.Bd -literal.*?\n(.*?)^\.Ed", PAGE, re.M | re.S)[1]
EXAMPLES.update((f"guide{number}", text) for number, text
                in enumerate(re.findall(r"```yaml\n(.*?)```", GUIDE, re.S)))

# The page's heading for the mapping under each key.
HEADINGS = {"": "Top level", "querier": "Querier", "timers": "Timers", "ssm": "SSM",
            "map": "Mapping", "joins": "Member", "static": "Member", "datapath": "Datapath",
            "metrics": "Metrics", "vlans": "VLAN entry", "ports": "Port entry", "receive": "Rule",
            "send": "Rule", "allow": "Flow", "deny": "Flow"}
REQUIRED = {"match": "eth0", "id": 1, "group": "232.1.1.1", "sources": "192.0.2.1"}


def forms(schema):
    """The schema, and all that it refers to or offers as a choice."""
    yield schema
    if "$ref" in schema:
        yield from forms(SCHEMA["$defs"][schema["$ref"].split("/")[-1]])
    for choice in schema.get("anyOf", []):
        yield from forms(choice)


def facet(schema, name):
    return next((form[name] for form in forms(schema) if name in form), None)


def keys_of(schema):
    return {key: value for key, value in (facet(schema, "properties") or {}).items() if key != "<<"}


def walk(schema, path=()):
    yield path, schema
    for key, value in keys_of(schema).items():
        yield from walk(value, (*path, key))


PLACES = dict(walk(SCHEMA))


def places(condition):
    return pytest.mark.parametrize("path", [path for path, schema in PLACES.items()
                                            if condition(schema)], ids=".".join)


def policy_with(path, value):
    """The least policy that has `value` at `path`. A single entry stands for each list."""
    for depth in reversed(range(len(path))):
        needed = facet(PLACES[path[:depth]], "required") or []
        if path[:depth] == ("joins",):
            needed = ["group", "sources"]
        value = {**{key: REQUIRED[key] for key in needed}, path[depth]: value}
    return value


def check(policy):
    text = policy if isinstance(policy, str) else json.dumps(policy)
    return subprocess.run([BINARY, "check", "/dev/stdin"], input=text, capture_output=True,
                          text=True, timeout=60)


def refusal(path, value):
    policy = policy_with(path, value)
    result = check(policy)
    assert result.returncode == 78
    assert not jsonschema.Draft202012Validator(SCHEMA).is_valid(policy)
    return result.stderr


def assert_accepted(path, value):
    policy = policy_with(path, value)
    result = check(policy)
    assert result.returncode == 0, result.stderr
    jsonschema.validate(policy, SCHEMA)


def listed(text, after):
    return re.split(r", | and | or ", re.search(f"{after} (.*)", text)[1])


def page_items(path):
    """The text for each key of the mapping at `path`."""
    heading = HEADINGS[path[-1] if path else ""]
    section = re.search(rf"^\.Ss {heading}\n(.*?)^\.El", PAGE, re.M | re.S)[1]
    items = [item.split("\n", 1) for item in section.split(".It Cm ")[1:]]
    return {key: " ".join(text.split()) for keys, text in items for key in keys.split(" , ")}


def page_item(path):
    """A VLAN entry refers to the top level."""
    return page_items(path[:-1] if path[:-1] != ("vlans",) or path[1] == "id" else ())[path[-1]]


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_passes_the_parser_and_the_schema(name):
    result = check(EXAMPLES[name])
    assert (result.returncode, result.stderr) == (0, "")
    jsonschema.validate(yaml.safe_load(EXAMPLES[name]), SCHEMA)


@places(keys_of)
def test_all_three_know_the_same_keys(path):
    known = listed(refusal(path, {"zzzzzz": 1}), "the keys here are")
    assert known == list(keys_of(PLACES[path]))
    assert set(known) == set(page_items(path))
    assert ({key for key, text in page_items(path).items() if "Required." in text}
            == set(facet(PLACES[path], "required") or []))


@places(lambda schema: facet(schema, "enum"))
def test_all_three_know_the_same_keywords(path):
    known = listed(refusal(path, "zzzzzz"), "it takes")
    assert known == [word for word in facet(PLACES[path], "enum") if isinstance(word, str)]
    assert set(known) == set(re.findall(r"Cm ([a-z-]+)", page_item(path)))


@places(lambda schema: facet(schema, "maximum"))
def test_all_three_know_the_same_numbers(path):
    least, most = facet(PLACES[path], "minimum"), facet(PLACES[path], "maximum")
    assert_accepted(path, least)
    assert_accepted(path, most)
    refusal(path, least - 1)
    refusal(path, most + 1)
    assert re.search(rf"[Ff]rom {least} to {most}\b", page_item(path))


@places(lambda schema: schema.get("$ref") == "#/$defs/duration")
def test_the_page_has_the_range_of_a_time(path):
    assert re.search(r"from \S+ to \S+", refusal(path, 0))[0] in page_item(path)


@places(lambda schema: facet(schema, "maxItems"))
def test_the_schema_has_the_length_of_a_list(path):
    most = facet(PLACES[path], "maxItems")
    assert f"the limit is {most}\n" in check(policy_with(path, [0] * (most + 1))).stderr


def test_the_defaults_agree():
    """A unit test holds defaults.yaml equal to what is built in."""
    def leaves(value, path=()):
        if path == ("ports",):
            value = {key: each for key, each in value[0].items() if key != "match"}
        if isinstance(value, dict):
            for key, each in value.items():
                yield from leaves(each, (*path, key))
        elif value is not None:
            yield path, value

    defaults = dict(leaves(yaml.safe_load(EXAMPLES["defaults.yaml"])))
    assert defaults == {path: facet(schema, "default") for path, schema in PLACES.items()
                        if facet(schema, "default") is not None and path[0] != "vlans"}
    for path, value in defaults.items():
        assert yaml.safe_load(re.search(r"Default: (.*)\.$", page_item(path))[1]) == value


def test_the_page_states_every_limit():
    bounds = re.findall(r"#define POLICY_MAX_\w+ (\d+)U",
                        (ROOT / "agent/policy/bounds.h").read_text())
    assert bounds == re.findall(r"^\.It .* Ta (\d+)$", PAGE, re.M) != []


def test_the_page_and_the_schema_are_well_formed():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    # Below "warning", mandoc also remarks on manuals that this machine lacks.
    result = subprocess.run(["mandoc", "-Tlint", "-Wwarning", PAGE_PATH], capture_output=True,
                            text=True)
    assert (result.returncode, result.stdout) == (0, "")


def test_check_prints_every_error_on_standard_error(tmp_path):
    mistakes = re.search(r"\$ cat policy.yaml\n(.*?)\$ ", GUIDE, re.S)[1]
    (tmp_path / "policy.yaml").write_text(mistakes)
    result = subprocess.run([BINARY, "check", "policy.yaml"], cwd=tmp_path, capture_output=True,
                            text=True)
    assert result.returncode == 78
    assert result.stderr == re.search(r"\$ mcsnoop check policy.yaml\n(.*?)```", GUIDE, re.S)[1]

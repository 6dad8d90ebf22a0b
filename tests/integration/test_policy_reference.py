# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Holds the examples and the generated schema against the parser, which is asked through
`mcsnoop check`: its errors list the keys, keywords and ranges that it knows."""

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

REQUIRED = {"interface": "eth0",
            "match": "eth0", "id": 1, "group": "232.1.1.1", "sources": "192.0.2.1"}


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


# Below its own keys, a bridge entry repeats the top level.
PLACES = {path: schema for path, schema in walk(SCHEMA) if "bridges" not in path[:-2]}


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


def check(policy, *options):
    text = policy if isinstance(policy, str) else json.dumps(policy)
    return subprocess.run([BINARY, "check", *options, "/dev/stdin"], input=text,
                          capture_output=True, text=True, timeout=60)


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


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_passes_the_parser_and_the_schema(name):
    result = check(EXAMPLES[name])
    assert (result.returncode, result.stderr) == (0, "")
    jsonschema.validate(yaml.safe_load(EXAMPLES[name]), SCHEMA)


@places(keys_of)
def test_the_parser_and_the_schema_know_the_same_keys(path):
    known = listed(refusal(path, {"zzzzzz": 1}), "the keys here are")
    assert known == list(keys_of(PLACES[path]))


@places(lambda schema: facet(schema, "enum"))
def test_the_parser_and_the_schema_know_the_same_keywords(path):
    known = listed(refusal(path, "zzzzzz"), "it takes")
    assert known == [word for word in facet(PLACES[path], "enum") if isinstance(word, str)]


@places(lambda schema: facet(schema, "maximum"))
def test_the_parser_and_the_schema_know_the_same_numbers(path):
    least, most = facet(PLACES[path], "minimum"), facet(PLACES[path], "maximum")
    assert_accepted(path, least)
    assert_accepted(path, most)
    refusal(path, least - 1)
    refusal(path, most + 1)


@places(lambda schema: facet(schema, "maxItems"))
def test_the_schema_has_the_length_of_a_list(path):
    most = facet(PLACES[path], "maxItems")
    assert f"the limit is {most}\n" in check(policy_with(path, [0] * (most + 1))).stderr


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_json_of_a_policy_is_a_policy_with_the_same_json(name):
    policy = json.loads(check(EXAMPLES[name], "--json").stdout)["policy"]
    jsonschema.validate(policy, SCHEMA)
    assert json.loads(check(policy, "--json").stdout)["policy"] == policy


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

# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""Writes the schema, the defaults and the key reference from the key table, which dump_keys.c
prints on standard input. With --check it writes nothing, and fails if one of them is stale."""

import json
import re
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Schema = dict[str, Any]

LICENSE = "SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause"
ORIGIN = "Written by `make keys` from agent/policy/keys.c."
PAGE = Path("docs/man/mcsnoop.yaml.5")
PAGE_START, PAGE_END = f'.\\" {ORIGIN}\n', '.\\" End of the written part.\n'

ADDRESS = {"type": "string", "pattern": "^[0-9A-Fa-f.:]+$"}
PREFIX = {"type": "string", "pattern": "^[0-9A-Fa-f.:]+(/[0-9]{1,3})?$"}
GROUP = {"type": "string", "pattern":
         r"^(2(2[4-9]|3[0-9])(\.[0-9]{1,3}){3}|[Ff]{2}[0-9A-Fa-f]{2}:[0-9A-Fa-f:]+)$"}
ANY = {"const": "any"}
VLAN_RANGES = {"type": "string", "pattern": "^[0-9]+(-[0-9]+)?(, ?[0-9]+(-[0-9]+)?)*$"}


def one_or_more(*forms: Schema) -> Schema:
    return {"anyOf": [*forms, {"type": "array", "items": {"anyOf": forms}, "minItems": 1}]}


# The types whose form is fixed: the schema, and the words for one value and for several.
PLAIN_TYPES: dict[str, tuple[Schema, str, str]] = {
    "BOOL": ({"type": "boolean"}, "`true` or `false`", ""),
    "LISTEN": ({"anyOf": [{"type": ["string", "null"],
                           "pattern": r"^(off|([0-9.]+|\[[0-9A-Fa-f:]+\]):[0-9]{1,5})$"},
                          {"const": False}]}, "an address and port, or `off`", ""),
    "PATTERN": ({"type": "string", "pattern": r"^[^\s/]+$"}, "", "names or globs"),
    "GROUP": (GROUP, "a multicast address", "multicast addresses"),
    "SOURCE": (ADDRESS, "a unicast address", "unicast addresses"),
    "QUERIER_ADDRESS": (ADDRESS, "", "unicast addresses"),
    "GROUP_PREFIX": (PREFIX, "a multicast prefix", "multicast addresses or prefixes"),
    "SOURCE_PREFIX": (PREFIX, "a unicast prefix", ""),
    "NAME": ({"type": ["string", "number"], "minLength": 1, "maxLength": 64},
             "a text of up to 64 bytes", ""),
    "NETWORK": (PREFIX, "", "unicast addresses or prefixes"),
    "INTERFACE": ({"type": ["string", "number"], "minLength": 1, "maxLength": 15},
                  "an interface name", "interface names"),
    "SSM_RANGE": ({"type": "string", "pattern": "^[0-9A-Fa-fXx.:]+(/[0-9]{1,3})?$"},
                  "", "multicast prefixes"),
    "FLOW_GROUP": (one_or_more(PREFIX, ANY), "a multicast prefix, a list of them, or `any`", ""),
    "FLOW_SOURCE": (one_or_more(PREFIX, ANY), "a unicast prefix, a list of them, or `any`", ""),
}
DURATION = {"type": ["number", "string"], "exclusiveMinimum": 0,
            "pattern": r"^([0-9]+(\.[0-9]+)?|([0-9]+(\.[0-9]+)? ?(ms|s|m|h) ?)+)$"}
# What the reference calls an item that has keys of its own.
ITEM_NAMES = {"UPSTREAM": "upstream entry",
              "MAPPING": "mapping", "JOIN": "member", "STATIC": "member", "RULE": "rule",
              "FLOW": "flow", "VLAN": "VLAN entry", "PORT": "port entry", "BRIDGE": "bridge entry",
              "WATCH": "watch entry"}


@dataclass
class Key:
    name: str
    type: str
    help: str
    initial: str
    required: bool
    top_level: bool
    least: int
    most: int
    least_items: int
    most_items: int
    words: list[str]
    keys: list["Key"]

    @property
    def title(self) -> str:
        """The name of the group of keys below this one."""
        return ITEM_NAMES.get(self.type, self.name)


def groups(section: Key) -> dict[str, Key]:
    """Each group of keys once, by title."""
    found = {section.title: section}
    for key in section.keys:
        if key.keys:
            found |= {title: each for title, each in groups(key).items() if title not in found}
    return found


def definition_name(section: Key) -> str:
    return section.title.lower().replace(" ", "-")


def item_schema(key: Key) -> Schema:
    number = {"type": "integer", "minimum": key.least, "maximum": key.most}
    if key.keys:
        return {"$ref": f"#/$defs/{definition_name(key)}"}
    if key.type == "WORD":
        # YAML 1.1 tools read on and off as booleans.
        return {"enum": [*key.words, *([True, False] if "on" in key.words else [])]}
    ranged: dict[str, Schema] = {"NUMBER": number, "VERSION": number, "DURATION": DURATION,
                                 "VLAN_IDS": one_or_more(number, VLAN_RANGES),
                                 "LIMIT": {"anyOf": [number, {"const": "unlimited"}]}}
    return ranged.get(key.type) or PLAIN_TYPES[key.type][0]


def key_schema(key: Key, has_default: bool) -> Schema:
    schema = item_schema(key)
    if key.most_items:
        needs_value = key.required or (key.type in ("SOURCE", "NETWORK") and key.least_items)
        schema = {"anyOf": [{"type": "array" if needs_value else ["array", "null"], "items": schema,
                             "minItems": key.least_items, "maxItems": key.most_items}, schema]}
    schema = {"description": key.help, **schema}
    if key.initial and has_default:
        is_json = re.fullmatch(r"\d+|true|false|\[.*", key.initial)
        schema["default"] = json.loads(key.initial) if is_json else key.initial
    return schema


def section_schema(section: Key) -> Schema:
    inherits = section.type in ("VLAN", "BRIDGE")
    schema: Schema = {
        "type": ["object", "null"] if section.type == "SECTION" else "object",
        "properties": {**{key.name: key_schema(key, not inherits) for key in section.keys},
                       "<<": True},
        "additionalProperties": False,
    }
    if required := [key.name for key in section.keys if key.required]:
        schema["required"] = required
    if section.title == "member":
        return {"anyOf": [{**schema, "not": {"required": ["sources", "exclude"]}}, GROUP]}
    if section.title == "watch entry":
        return {"anyOf": [schema, PREFIX]}
    if section.title == "upstream entry":
        return {"anyOf": [schema, PLAIN_TYPES["INTERFACE"][0]]}
    if section.title == "flow":
        return {"anyOf": [{**schema, "minProperties": 1}, ANY]}
    return {**schema, "minProperties": 1, "maxProperties": 1} if section.title == "rule" else schema


def schema_file(root: Key) -> str:
    return json.dumps({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "$comment": f"{LICENSE}. {ORIGIN}",
        "title": "mcsnoop policy",
        "description": "The usual spelling of the keys in mcsnoop.yaml(5). "
                       "mcsnoop check has the last word.",
        **section_schema(root),
        "patternProperties": {"^x-": True},
        "$defs": {definition_name(each): section_schema(each)
                  for each in groups(root).values() if each is not root},
    }, indent=2) + "\n"


def default_lines(section: Key, indent: str) -> Iterator[str]:
    for key in section.keys:
        if key.type == "SECTION":
            yield from ("", f"{key.name}:", *default_lines(key, "  "), "")
        elif key.type == "PORT":
            yield from ("", f"{key.name}:",
                        "  # Put your own entries above this one: the first that sets a key wins.",
                        '  - match: "*"', *default_lines(key, "    "), "")
        elif not key.required:
            line = (f"{indent}{key.name}: {key.initial}" if key.initial
                    else f"{indent}# {key.name}:")
            yield f"{line:29} # {' | '.join(key.words)}" if key.words else line


def defaults_file(root: Key) -> str:
    text = "\n".join([
        f"# {LICENSE}", "# yaml-language-server: $schema=mcsnoop.schema.json", f"# {ORIGIN}", "#",
        "# Every default, written out: this file means the same as an empty one. A key in a",
        "# comment is not set by default. See mcsnoop.yaml(5).", *default_lines(root, "")])
    return re.sub(r"\n{3,}", "\n\n", text).rstrip() + "\n"


def time_text(milliseconds: int) -> str:
    return f"{milliseconds}ms" if milliseconds < 1000 else f"{milliseconds / 1000:g}s"


def listing(names: list[str], conjunction: str) -> str:
    quoted = [f"`{name}`" for name in names]
    return f"{', '.join(quoted[:-1])} {conjunction} {quoted[-1]}"


def value_text(key: Key) -> str:
    span = f"from {key.least} to {key.most}"
    if key.most_items:
        items = (re.sub("y$", "ie", key.title) + "s" if key.keys
                 else f"numbers {span}" if key.most else PLAIN_TYPES[key.type][2])
        return f"a list of up to {key.most_items} {items}"
    if key.keys:
        return "a section" if key.type == "SECTION" else f"a {key.title}, or `any`"
    if key.words:
        return listing(key.words, "or")
    if key.type == "DURATION":
        return f"a time from {time_text(key.least)} to {time_text(key.most)}"
    if key.type == "VLAN_IDS":
        return f"a number {span}, a range such as `20-29`, or a list of those"
    if key.most:
        return f"a number {span}" + (", or `unlimited`" if key.type == "LIMIT" else "")
    return PLAIN_TYPES[key.type][1]


def article(noun: str) -> str:
    return "An" if noun[0] in "aeiou" else "A"


def chapters(root: Key) -> Iterator[tuple[str, list[Key], str]]:
    """A heading, the keys to describe under it, and a closing remark."""
    for title, section in groups(root).items():
        if section is root:
            yield "Top level", root.keys, ""
            continue
        shared = [key.name for key in section.keys if key.top_level]
        yield (f"The {title} section" if section.type == "SECTION" else f"{article(title)} {title}",
               [key for key in section.keys if not key.top_level],
               f"It also takes the top-level keys {listing(shared, 'and')}." if shared else "")


def markdown_file(root: Key) -> str:
    lines = [f"<!-- {ORIGIN} -->", "# Policy keys", "",
             "This page lists every key of a policy file. [policy.md](policy.md) shows how to use",
             "them, and [mcsnoop.yaml(5)](man/mcsnoop.yaml.5) has the spelling and the limits."]
    for heading, keys, remark in chapters(root):
        lines += ["", f"## {heading}", "", "| Key | Takes | Default | Meaning |",
                  "|---|---|---|---|"]
        for key in keys:
            default = "required" if key.required else key.initial and f"`{key.initial}`"
            lines.append(f"| `{key.name}` | {value_text(key)} | {default} | {key.help} |")
        lines += ["", *textwrap.wrap(remark, 100, break_on_hyphens=False)] if remark else []
    return "\n".join(lines) + "\n"


def mdoc_lines(text: str) -> Iterator[str]:
    """A sentence starts a line, and a word in backquotes becomes a macro."""
    for sentence in re.split(r"(?<=\.) ", text):
        for part in re.split(r"(\(?`[^`]*`[).,]*)", sentence):
            if word := re.fullmatch(r"(\(?)`(.*)`(.*)", part):
                literal = word[2].replace('"', r"\(dq")
                yield " ".join([".Cm", *word[1], literal, *word[3]])
            else:
                yield from textwrap.wrap(part.strip(), 79, break_on_hyphens=False)


def man_page(root: Key) -> str:
    lines = []
    for heading, keys, remark in chapters(root):
        lines += [f".Ss {heading}", ".Bl -tag -width 4n"]
        for key in keys:
            takes = "" if key.type == "SECTION" else f" It takes {value_text(key)}."
            default = " Required." if key.required else key.initial and f" Default: {key.initial}."
            lines += [f".It Cm {key.name}", *mdoc_lines(key.help + takes + default)]
        lines += [".El", *([".Pp", *mdoc_lines(remark)] if remark else [])]
    before, rest = PAGE.read_text().split(PAGE_START)
    return before + PAGE_START + "\n".join(lines) + "\n" + rest[rest.index(PAGE_END):]


def main() -> int:
    root = json.load(sys.stdin, object_hook=lambda fields: Key(**fields))
    files = {Path("config/mcsnoop.schema.json"): schema_file(root),
             Path("config/defaults.yaml"): defaults_file(root),
             Path("docs/keys.md"): markdown_file(root), PAGE: man_page(root)}
    stale = [path for path, text in files.items() if not path.exists() or path.read_text() != text]
    for path in stale:
        if "--check" in sys.argv:
            print(f"{path} differs from the key table, run `make keys`", file=sys.stderr)
        else:
            path.write_text(files[path])
    return 1 if stale and "--check" in sys.argv else 0


if __name__ == "__main__":
    sys.exit(main())

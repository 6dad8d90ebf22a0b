# SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
"""The command line without an agent, and the manual and completions that describe it."""

import json
import re
import socket
import subprocess

import pytest

from harness import BINARY
from harness.agent import ROOT

MANUAL = ROOT / "docs/man/mcsnoop.8"
COMPLETIONS = ROOT / "config/completions"


def mcsnoop(*arguments, **options):
    return subprocess.run([BINARY, *arguments], capture_output=True, text=True, timeout=60,
                          **options)


def commands():
    listing = mcsnoop("--help").stdout.split("Commands:\n")[1].split("\n\n")[0]
    return [line.split()[0] for line in listing.splitlines()]


def options_of(*command):
    listing = mcsnoop(*command, "--help").stdout.split("Options:\n")[1].split("\n\n")[0]
    return {re.search(r"--[a-z-]+", line)[0] for line in listing.splitlines()}


def tables():
    return re.findall(r"^  (\w+)   ", mcsnoop("show", "--help").stdout, re.M)


def test_the_version_is_the_package_s():
    version = re.match(r"mcsnoop \((.*?)\)", (ROOT / "debian/changelog").read_text())[1]
    assert mcsnoop("--version").stdout == f"mcsnoop {version}\n"
    assert json.loads(mcsnoop("-V", "--json").stdout) == {"version": version}


@pytest.mark.parametrize("line, code, words", [
    ("", 64, "no command"),
    ("dance", 64, "unknown command 'dance'"),
    ("run", 64, "run needs IFACE"),
    ("detach a b c d e f g", 64, "'b' is one word too many"),
    ("run -odd", 64, "unknown option '-odd'"),
    ("run br0 --querier maybe", 64, "auto, on or off"),
    ("run br0 --log-level loud", 64, "error, warning, info or debug"),
    ("run br0 -c", 64, "-c needs a value"),
    ("run br0 --port a", 64, "run takes no --port"),
    ("detach ../br0", 69, "no interface can be named"),
    ("show explain", 64, "choose status, ports"),
    ("show groups --port a --port b", 64, "only once"),
    ("show groups --vlan 5000", 64, "not a VLAN"),
    ("explain 239.1.1.1 192.0.2.1 p", 64, "not a multicast group"),
    ("join 239.1.1.1 --include 192.0.2.1 --exclude 192.0.2.2", 64, "not both"),
    ("show status", 69, "no agent is running"),
    ("--json -i br0 show groups", 69, "no agent is running on br0"),
    ("show bridges", 69, "no agent is running"),
    ("reload --pid 1", 69, "no agent is process 1"),
    ("reload --pid one", 64, "not a process id"),
    ("status", 69, "no agent is running"),
    ("status br0", 69, "no agent is running on br0"),
    ("show status br0", 69, "no agent is running on br0"),
    ("reload br0", 69, "no agent is running on br0"),
    ("reload br0 -i br1", 64, "'br0' is one word too many; see"),
    ("groups br0", 64, "write -i br0"),
    ("monitor br0", 64, "write -i br0"),
    ("top", 69, "no agent is running"),
    ("check missing.yaml", 66, "missing.yaml"),
    ("check .", 66, "directory"),
    ("replay missing.pcap", 66, "missing.pcap"),
    ("replay - -c missing.yaml", 66, "missing.yaml"),
])
def test_a_mistake_gets_one_line_and_its_exit_code(tmp_path, line, code, words):
    offline = line.startswith(("check", "replay"))
    result = mcsnoop(*([] if offline else ["--run-dir", tmp_path]), *line.split(), cwd=tmp_path)
    assert (result.returncode, result.stdout) == (code, "")
    assert words in result.stderr and result.stderr.count("\n") == 1


def test_output_that_cannot_be_written_is_an_error():
    with open("/dev/full", "w") as full:
        assert subprocess.run([BINARY, "--help"], stdout=full).returncode == 74


@pytest.mark.parametrize("answer, code", [
    (b"hello 1\n", 76), (b"hello 2\nnonsense\n", 76), (b"hello 2\nrow {}\nrow {}\n", 69)])
def test_a_broken_answer_is_not_taken_for_a_whole_one(tmp_path, monkeypatch, answer, code):
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("br0.sock")
        listener.listen()
        listener.settimeout(60)
        client = subprocess.Popen([BINARY, "show", "groups", "-j", "-i", "br0", "--run-dir", "."],
                                  stdout=subprocess.PIPE)
        with listener.accept()[0] as connection:
            connection.sendall(answer)
    assert b"]" not in client.communicate(timeout=60)[0]
    assert client.returncode == code


@pytest.mark.parametrize("example", sorted(path.name for path in ROOT.glob("config/*.yaml")))
def test_the_effective_policy_is_a_policy_that_means_the_same(tmp_path, example):
    policy = json.loads(mcsnoop("check", "--json", ROOT / "config" / example).stdout)["policy"]
    (tmp_path / "again").write_text(json.dumps(policy))
    assert policy["timers"]["robustness"] >= 1
    assert json.loads(mcsnoop("check", "--json", tmp_path / "again").stdout)["policy"] == policy


def test_check_prints_diagnostics_as_json(tmp_path):
    (tmp_path / "bad").write_text("querier:\n  mode: maybe\n")
    result = mcsnoop("check", "bad", "--json", cwd=tmp_path)
    answer = json.loads(result.stdout)
    error, = answer["diagnostics"]
    assert (result.returncode, answer["valid"], answer["policy"]) == (78, False, None)
    assert (error["severity"], error["line"], error["column"]) == ("error", 2, 9)
    assert result.stderr == f"bad:2:9: {error['text']}\n"


def test_the_manual_has_every_command_and_option():
    lint = subprocess.run(["mandoc", "-Tlint", "-Wwarning", MANUAL], capture_output=True, text=True)
    assert lint.stdout + lint.stderr == ""
    text = MANUAL.read_text().replace("\\-", "-")
    described = text.split(".SH COMMANDS")[1].split(".SH OPTIONS")[0]
    assert set(re.findall(r"^\.TP\n\.BI? (\w+)", described, re.M)) == set(commands())
    assert re.findall(r"^\.B show (\w+)", described, re.M) == tables()
    assert (set(re.findall(r"^\.TP\n\.B.*?(--[a-z-]+)", text, re.M))
            == options_of().union(*map(options_of, commands())))


def bash_offers(*words):
    script = ('. "$0"; COMP_WORDS=(mcsnoop "$@"); COMP_CWORD=$#; _mcsnoop; '
              'printf "%s\\n" "${COMPREPLY[@]}"')
    return set(subprocess.check_output(
        ["bash", "-c", script, COMPLETIONS / "mcsnoop.bash", *words], text=True).split())


def test_bash_completes_what_the_help_lists():
    assert bash_offers("") == bash_offers("-i", "br0", "--json", "") == set(commands())
    assert bash_offers("show", "") == set(tables())
    assert bash_offers("-") == options_of()
    for command in commands():
        assert bash_offers(command, "--") == options_of(command)
    assert bash_offers("run", "br0", "--querier", "=", "o") == {"on", "off"}
    assert "lo" in bash_offers("explain", "2001", ":", "db8", "::", "1", "ff15", "::", "1", "l")


def zsh_specs(command):
    """What the completion hands to zsh's _arguments for a command, or for none."""
    script = ('_arguments() { if [[ $1 == -C && $words ]]; then state=arguments; return 1; fi; '
              'print -rl -- "$@" ${words:-$commands} }; words=($1); '
              'completion() { source $1 }; completion $0')
    return subprocess.check_output(["zsh", "-fc", script, COMPLETIONS / "_mcsnoop", command],
                                   text=True)


def test_zsh_completes_what_the_help_lists():
    assert re.findall(r"^([a-z]+):", zsh_specs(""), re.M) == commands()
    assert f"({' '.join(tables())})" in zsh_specs("show")
    for command in commands():
        assert set(re.findall(r"(--[a-z-]+)=?\[", zsh_specs(command))) == options_of(command)

"""Help, usage errors, terminals, pipes, the manual page and completion."""

import json
import re
import select
import shlex
import signal
import subprocess

import pytest
from command_line import (
    ENVIRONMENT,
    EVERHEAP,
    REPOSITORY,
    on_terminal,
    put,
    read_screen,
    refused,
    run,
    sample,
    start,
    terminal,
)

SOURCE = REPOSITORY / "tools" / "cli"
UNSAFE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202e]")


@pytest.fixture(scope="module")
def helps():
    commands = re.findall(r"^  ([a-z]+)  +[A-Z]", run("--help"), re.M)
    assert len(commands) == 19
    return {command: run(command, "--help") for command in commands}


def test_version_is_the_headers_and_is_followed_by_what_it_was_built_with():
    header = (REPOSITORY / "runtime" / "everheap.h").read_text()
    version = re.search(r'define EH_VERSION "(.*)"', header)[1]
    linked = subprocess.check_output(["readelf", "--dynamic", EVERHEAP], text=True)
    flushing = "libpmem" if "libpmem" in linked else "msync"
    expected = rf"everheap {re.escape(version)} \(flushing by {flushing}, LMDB 0\.9\.\d+\)\n"
    assert re.fullmatch(expected, run("--version"))


def test_every_example_in_the_help_runs(helps, tmp_path):
    for command, text in helps.items():
        assert run("help", command) == text
        example = text.split("Example:\n  everheap ")[1]
        assert example.startswith(command)
        line = f"exec {shlex.quote(str(EVERHEAP))} {example}"
        with subprocess.Popen(line, shell=True, cwd=tmp_path, stdout=subprocess.PIPE) as process:
            if command == "watch":
                assert process.stdout.readline() == b'"Aruba"\n'
                process.terminate()
            process.communicate()
        assert process.returncode == (-signal.SIGTERM if command == "watch" else 0), command


def options_in(text):
    return set(re.findall(r"(?<![-\w])--[a-z][a-z-]*", text))


def test_the_manuals_have_the_commands_and_options_of_the_help_and_no_others(helps):
    command = ["groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=200n", SOURCE / "everheap.1"]
    page = subprocess.run(command, capture_output=True, text=True, check=True)
    assert page.stderr == ""
    manual = (REPOSITORY / "docs" / "command-line.md").read_text().replace("\\|", "|")
    manual = manual.replace("iconv --list", "").replace("cmake --install", "")
    for text in (page.stdout, manual):
        for help_text in helps.values():
            assert help_text.splitlines()[0].removeprefix("Usage: everheap ") in text
        assert options_in(text) == options_in(run("--help") + "".join(helps.values()))


def test_completion_offers_the_commands_and_options_of_the_help(helps):
    assert set(complete("")) == {*helps, "--help", "--version"}
    for command, text in helps.items():
        listed = re.findall(r"^  (?:-., )?(--[a-z-]+)", text, re.M)
        assert complete(command, "s", "--") == listed


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ([], "Commands:"),
        (["improt"], 'did you mean "import"?'),
        (["insp"], 'did you mean "inspect"?'),
        (["delete"], 'did you mean "rm"?'),
        (["xyzzy"], 'no command "xyzzy"\n'),
        (["ls"], "Usage: everheap ls STORE [PREFIX | NAME STEP...]"),
        (["get", "s"], "needs a NAME"),
        (["stat", "s", "t"], 'unexpected argument "t"'),
        (["stat", "s", "--jsno"], "did you mean --json?"),
        (["stat", "s", "--json=yes"], "takes no value"),
        (["dump", "s", "--depth"], "needs a value"),
        (["dump", "s", "--depth", "-1"], "whole number"),
        (["dump", "s", "--format", "svg"], "text|dot"),
        (["dump", "s", "--words"], "--format dot"),
        (["gc", "s", "--generation", "3"], "0|1|2|auto"),
        (["gc", "s", "--thresholds", "1,2,3,4"], "up to three"),
        (["get", "s", "--offset", "there"], "not an offset"),
        (["rm", "s", "x", "--timeout", "soon"], "takes seconds"),
        (["set", "s", "x", "1", "--literal"], "a last STEP"),
        (["report", "s"], "-o"),
    ],
)
def test_wrong_usage_exits_with_2(arguments, expected):
    assert expected in refused(*arguments, status=2)


def test_stored_text_cannot_steer_a_terminal(hostile):
    name = json.loads(run("ls", hostile, "--json"))[0]["name"]
    texts = [run(command, hostile) for command in ("ls", "dump", "du", "export")]
    texts += [run("get", hostile, name, name), run("inspect", hostile, name)]
    texts += [run("ls", hostile, name, "--below"), run("du", hostile, name)]
    texts += [
        run("get", hostile, name, "--lossy"),
        on_terminal("get", hostile, name, name, "--raw"),
    ]
    texts += [run("why", hostile, re.findall(r"@\d+", texts[1])[-1])]
    texts += [refused("get", hostile, *path) for path in (["x"], [name], [name, "x"])]
    texts += [refused("ls", name), refused(name, status=2)]
    for text in texts:
        assert "\\u001b" in text
        assert not UNSAFE.search(text)


def test_colour_is_only_for_a_terminal_that_wants_it(everything):
    plain = run("dump", everything)
    coloured = on_terminal("dump", everything)
    assert "\x1b[" in coloured
    assert re.sub("\x1b\\[\\d+m", "", coloured) == plain
    assert on_terminal("dump", everything, NO_COLOR="1") == plain
    assert on_terminal("dump", everything, TERM="dumb") == plain


def test_a_terminal_gets_indented_json_and_aligned_columns(store):
    value = {"a": [1, {}, {"b": []}]}
    put(store, "data", value)
    put(store, "n", 1)
    assert on_terminal("get", store, "data") == json.dumps(value, indent=2) + "\n"
    assert on_terminal("ls", store, NO_COLOR="1") == "data  dict  1\nn     int   -\n"


def test_long_work_shows_progress_on_a_terminal(store):
    with terminal() as (screen, line):
        with start("import", store, "data", "-", stdin=-1, stderr=line, bufsize=0) as process:
            line.close()
            while not select.select([screen], [], [], 0.02)[0]:
                process.stdin.write(b"[1]\n")
        shown = b"".join(iter(lambda: read_screen(screen), b""))
    assert process.returncode == 0
    assert re.match(rb"\rbytes read: \d+.*\r +\r$", shown, re.S)


@pytest.mark.parametrize("command", [["dump"], ["export"], ["get", "products"]], ids=str)
def test_a_closed_pipe_is_quiet(shop, command):
    # Python ignores SIGPIPE, and with restore_signals off the child inherits that.
    options = {"stdout": -1, "stderr": -1, "restore_signals": False}
    with start(command[0], shop, *command[1:], **options) as process:
        process.stdout.read(1)
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == -signal.SIGPIPE


def test_a_full_disk_under_the_output_is_an_error(shop):
    with open("/dev/full", "wb") as full:
        for command in ("export", "stat"):
            assert "No space left" in refused(command, shop, stdout=full)
    assert "No space left" in refused("report", shop, "-o", "/dev/full")


def complete(*words, cwd=None):
    script = (
        'source "$1"; shift; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _everheap;'
        'printf "%s\\n" "${COMPREPLY[@]}"'
    )
    command = ["bash", "-c", script, "bash", SOURCE / "everheap.bash", EVERHEAP, *words]
    return subprocess.check_output(command, text=True, cwd=cwd, env=ENVIRONMENT).strip().split("\n")


def test_bash_completes_commands_options_stores_and_names(store):
    for name in ("people", "pets", "p $(touch x)"):
        put(store, name, 1)
    assert complete("co") == ["compact", "copy"]
    assert complete("gc", "s", "--d") == ["--dry-run", "--discard-waiting"]
    assert complete("dump", "s", "--format", "") == ["text", "dot"]
    assert complete("gc", "s", "--generation", "=", "a") == ["auto"]
    assert complete("ls", "te", cwd=store.parent) == ["test.heap"]
    assert complete("dump", "--depth", "1", store, "pe") == ["people", "pets"]
    assert complete("inspect", "--json", store, "p", cwd=store.parent)[0] == r"p\ \$\(touch\ x\)"
    assert list(store.parent.iterdir()) == [store]


def test_bash_completes_steps(store):
    put(store, "people", {"ada lovelace": {"born": 1815, "books": []}, "alan": 1})
    for command in ("ls", "get", "set", "rm", "watch", "dump", "inspect", "du", "why"):
        assert complete(command, store, "peo") == ["people"]
        assert complete(command, store, "people", "a") == [r"ada\ lovelace", "alan"]
    assert complete("get", store, "people", r"ada\ lovelace", "bor") == ["born"]
    assert complete("set", "--timeout", "1", store, "people", "'ada lovelace'", "boo") == ["books"]
    assert complete("diff", "s", "te", cwd=store.parent) == ["test.heap"]
    assert complete("diff", store, store, "people", "al") == ["alan"]
    assert complete("stat", store, "") == [""]


def test_a_terminal_gets_a_dump_that_is_cut_and_says_so(store):
    put(store, "rows", [{"cells": [[row, column] for column in range(5)]} for row in range(50)])
    lines = on_terminal("dump", store, NO_COLOR="1").splitlines()
    assert lines[-1] == "(cut for the terminal, at --depth 3 --limit 20; give a number, or all)"
    assert lines[:-1] == run("dump", store, "--depth", 3, "--limit", 20).splitlines()
    whole = on_terminal("dump", store, "--depth", "all", "--limit", "all", NO_COLOR="1")
    assert whole == run("dump", store)
    assert "cut" not in on_terminal("dump", store, "--depth", 1, "--limit", 1)
    sample("names", store, 300)
    assert "... 101 more names" in on_terminal("dump", store)

"""What import and restore say about files that are not theirs."""

import bz2
import contextlib
import csv
import datetime
import gzip
import io
import json
import lzma
import pickle
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
from command_line import BIN, ENVIRONMENT, get, put, refused, run

PEOPLE = [["name", "city"], ["Ada, Countess", "Zürich"], ['"Bob"', "two\nlines; or\tmore"]]


def refusal(store, content, name="it's a file"):
    """The message, which must be the same but for the file's name when it comes from a pipe."""
    path = store.with_name(name)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    message = refused("import", store, "data", path)
    piped = refused("import", store, "data", "-", stdin=content)
    if not path.suffix:
        assert message.replace(str(path), "standard input").split("\n")[0] == piped.split("\n")[0]
    assert not store.exists()
    return message


def follow(message, store):
    """Runs the command that ends the message."""
    path = f"{BIN}:{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"
    command = ["bash", "-o", "pipefail", "-c", message.splitlines()[-1]]
    subprocess.run(command, check=True, cwd=store.parent, env=ENVIRONMENT | {"PATH": path})


def table(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize("protocol", range(6))
def test_a_pickle_is_named(store, protocol):
    values = [{"a": [1.5]}, [], {}, (1, 2), {1}, 7, 2**70, 0.5, True, None, "é", b"\0", "x" * 20000]
    for value in [*values, list(range(9000)), datetime.date(2026, 1, 2)]:
        message = refusal(store, pickle.dumps(value, protocol))
        assert "a pickle" in message, value
        assert '["data"] = pickle.load(open(' in message


@pytest.mark.parametrize(
    ("module", "save", "load"),
    [
        ("numpy", lambda numpy, file: numpy.save(file, [1]), "= numpy.load("),
        ("numpy", lambda numpy, file: numpy.savez(file, a=[1]), "dict(numpy.load("),
        ("joblib", lambda joblib, file: joblib.dump([1], file, compress=3), "joblib.load("),
        ("torch", lambda torch, file: torch.save(torch.ones(2), file), "torch.load("),
    ],
)
def test_a_library_s_file_is_left_to_the_library(store, module, save, load):
    file = io.BytesIO()
    save(pytest.importorskip(module), file)
    assert load in refusal(store, file.getvalue())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("delimiter", ",;\t|", ids=ascii)
def test_the_cure_for_a_table_works(store, delimiter, quoting, encoding):
    message = refusal(store, table(PEOPLE, delimiter=delimiter, quoting=quoting).encode(encoding))
    assert "not JSON" in message
    assert "CSV" in message
    follow(message, store)
    assert get(store, "data") == [dict(zip(PEOPLE[0], row, strict=True)) for row in PEOPLE[1:]]


@pytest.mark.parametrize("delimiter", ",;\t ", ids=ascii)
def test_a_table_of_numbers_is_not_flattened(store, delimiter):
    rows = [["1", "2.5", "-3"]] * 3000
    follow(refusal(store, table(rows, delimiter=delimiter)), store)
    assert get(store, "data") == rows


@pytest.mark.parametrize(
    "text",
    [
        "name,age",
        "Id,Value\n1,2\n",
        "country,code\ncuba,cu\n",
        "name, age\nx, 3\n",
        ",a,b\n0,1,2\n",
        "1,5;2,5\n3,5;4,5\n",
        "Report: May\n\nname,age\nx,3\n",
        "# made today\nname,weight [kg]\nx,3\n",
        "2024-10-12,3\n2024-10-13,4\n",
        'id\tdata\n1\t{"a": 1}\n',
        "a,b,c\n1,2\n",
        b"name,city\nx,Z\xfcrich\n",
    ],
    ids=ascii,
)
def test_untidy_tables_are_named(store, text):
    assert "CSV" in refusal(store, text)


def test_the_name_is_a_hint_and_no_more(store):
    assert "CSV" in refusal(store, "name\nAda\n", "people.CSV")
    assert "line 1, column 4" in refusal(store, "[1 2]", "people.csv")
    assert "a pickle" in refusal(store, pickle.dumps(1), "people.csv")
    store.with_name("a.yaml").write_text("[1]")
    run("import", store, "data", store.with_name("a.yaml"))


@pytest.mark.parametrize(
    "text",
    [
        "---\na: 1\n",
        "%YAML 1.1\n---\n[1]\n",
        "# one, two\n\nfirst name: Ada, Countess\nlast: x, y\n",
        "people:\r\n  - Ada\r\n",
        "- a, b\n- c, d\n",
        "-\n  a: 1\n",
        "1: one\n",
        "null_value: ~",
    ],
    ids=ascii,
)
def test_the_cure_for_yaml_works(store, text):
    message = refusal(store, text)
    assert "like YAML" in message
    yaml = pytest.importorskip("yaml")
    follow(message, store)
    assert get(store, "data") == json.loads(json.dumps(yaml.safe_load(text)))


@pytest.mark.parametrize("how", ["zip", "w", "w:gz", "w:xz", "w:bz2"])
def test_the_cure_for_an_archive_works(store, how):
    file, member = io.BytesIO(), store.with_name("1")
    member.write_text("[1]")
    if how == "zip":
        with zipfile.ZipFile(file, "w") as archive:
            archive.write(member, member.name)
    else:
        with tarfile.open(fileobj=file, mode=how) as archive:
            archive.add(member, member.name)
    member.unlink()
    message = refusal(store, file.getvalue(), "a.tar." + how[2:] if ":" in how else "a")
    assert "archive" in message
    if how != "zip" or shutil.which("unzip"):
        follow(message, store)
        assert member.read_text() == "[1]"


def test_other_kinds_are_named(store):
    database, sheet = store.with_name("database"), io.BytesIO()
    with contextlib.closing(sqlite3.connect(database)) as connection:
        connection.execute("create table t (a)")
    with zipfile.ZipFile(sheet, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    for content, kind in [
        (gzip.compress(b"[]"), "gzip -dc"),
        (bz2.compress(b"[]"), "bzip2 -dc"),
        (lzma.compress(b"[]"), "xz -dc"),
        (database.read_bytes(), "SQLite"),
        (sheet.getvalue(), "spreadsheet"),
        (b"7z\xbc\xaf\x27\x1c\0\4", "7z archive"),
        ("<!DOCTYPE html>\n<p>a, b</p>", "HTML"),
    ]:
        assert kind in refusal(store, content)
        assert kind in refused("restore", store, "-", stdin=content)


@pytest.mark.parametrize(
    "text",
    [
        '# note\n{"a": 1, "b": 2}',
        '// note: a, b\n{"a": 1, "b": 2}',
        'INFO: started\n{"a": 1}\n',
        'a": 1, "b": 2}\n{"a": 1, "b": 2}\n',
        '"a": 1,\n"b": 2,\n',
        '"a": 1',
        "1, 2, 3]",
        '"a, b"\n"c, d"\n"e, f',
        '"a,b',
        'callback({"a":1,"b":2})',
        "{a: 1, b: 2}",
        "[1,2\n3,4\n",
        "}",
        "None",
        "Hello, world",
        "[" + " " * 255 + '"ustar", x]',
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_broken_json_is_not_taken_for_something_else(store, text):
    message = refusal(store, text)
    assert ", column " in message
    assert "looks like" not in message


def test_an_export_is_sent_to_restore(store, tmp_path):
    put(tmp_path / "old", "a", [1])
    text = run("export", tmp_path / "old")
    lines = [json.loads(line) for line in text.splitlines()]
    indented = "\n".join(json.dumps(line, indent=2, sort_keys=True) for line in lines)
    for content in (text, indented, text.encode("utf-16")):
        message = refusal(store, content, "old.jsonl")
        assert "--format jsonl" in message
        follow(message, store)
        assert run("export", tmp_path / "NEW_STORE") == text
        shutil.rmtree(tmp_path / "NEW_STORE")
    run("import", store, "data", "-", "--format=jsonl", stdin=text)
    assert get(store, "data") == lines
    for value in (lines, lines[0]):
        put(store, "data", value)
        assert get(store, "data") == value


@pytest.mark.parametrize(
    "text", ["7", '"a"', "{}", '{"id": "x"}', '{"kind": 1}', '{"version": 3}', '{"version": "1.0"}']
)
def test_restore_sends_plain_json_to_import(store, text):
    assert "everheap import" in refused("restore", store, "-", stdin=text)


def test_names_stay_text_in_a_cure(store):
    for content in (b"a,b\n1,2\n", pickle.dumps(1)):
        path = store.with_name("\x1b[31m$f%s")
        path.write_bytes(content)
        assert "\x1b" not in refused("import", store, "\x1b\n", path)


def test_set_guesses_nothing_and_takes_one_value(store):
    put(store, "data", 1)
    assert "CSV" not in refused("set", store, "data", "a,b")
    assert "--format" not in refused("set", store, "data", "1 2")

import codecs
import gzip
import itertools
import json
import random
import signal
import struct
import subprocess

import pytest
from command_line import ISO_CODES, attempt, get, put, refused, report, run, start

RECORDS = [{"city": "Zürich", "sign": "€😀", "size": 1.5}, [1, None], "text"]
LINES = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)
DOCUMENT = json.dumps(RECORDS, ensure_ascii=False, indent=2) + "\n"


def imported(store, text, *options):
    run("import", store, "data", "-", *options, stdin=text)
    return get(store, "data")


def assert_read_as_python_does(store, text):
    # repr tells 1 from 1.0 and 0.0 from -0.0, and shows order and NaN.
    assert repr(imported(store, text)) == repr(json.loads(text))


def test_every_iso_codes_file_reads_back(store):
    files = sorted(ISO_CODES.glob("*.json"))
    assert len(files) > 10
    for path in files:
        run("import", store, path.stem, path)
        assert repr(get(store, path.stem)) == repr(json.loads(path.read_bytes()))
    assert get(store, "iso_3166-1", "3166-1", 0, "name") == "Aruba"
    assert report("check", store) == {"ok": True, "faults": []}


@pytest.mark.parametrize("text", [LINES, DOCUMENT], ids=["lines", "document"])
def test_files_as_people_save_them_give_one_result(store, text):
    variants = [
        text.encode(),
        text.encode("utf-8-sig"),
        text.rstrip().encode(),
        text.replace("\n", "\r\n").encode(),
        text.replace("\n", "\r").encode(),
        ("\n" + text.replace("\n", " \n\n\t\n")).encode(),
        codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        *(text.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be")),
        *(text.encode(name) for name in ("utf-32", "utf-32-le", "utf-32-be")),
    ]
    for variant in variants:
        assert imported(store, variant) == RECORDS, variant[:20]


def test_joined_files_may_each_have_a_byte_order_mark(store):
    assert imported(store, LINES.encode("utf-8-sig") * 2) == RECORDS * 2


def test_one_line_is_a_list_when_the_name_or_the_option_says_lines(store, tmp_path):
    path = tmp_path / "one.JSONL"
    path.write_text('{"a": 1}\n')
    run("import", store, "data", path)
    assert get(store, "data") == [{"a": 1}]
    run("import", store, "data", path, "--format", "json")
    assert get(store, "data") == {"a": 1}
    assert imported(store, "7\n") == 7
    assert imported(store, "7\n", "--format=jsonl") == [7]
    path.write_text(DOCUMENT)
    assert "give --format json" in refused("import", store, "data", path)
    path.write_text("\n")
    assert b"no lines" in attempt("import", store, "data", path, status=0).stderr
    assert get(store, "data") == []


@pytest.mark.parametrize("between", ["\n", "\r\n", "\n\n", " "], ids=ascii)
@pytest.mark.parametrize("indents", [[2], ["\t"], [0], [None], [None, 4], [1, None]], ids=ascii)
def test_values_in_a_row_become_a_list(store, tmp_path, between, indents):
    values = [*RECORDS, {}, 7, None, [[1, 2], [3]], {"a": {"b": []}}]
    layouts = zip(values, itertools.cycle(indents))
    text = between.join(json.dumps(value, indent=indent) for value, indent in layouts)
    assert imported(store, text) == imported(store, text, "--format=jsonl") == values
    (tmp_path / "rows.jsonl").write_text(text)
    run("import", store, "named", tmp_path / "rows.jsonl")
    assert get(store, "named") == values
    assert "--format jsonl" in refused("import", store, "data", "-", "--format=json", stdin=text)


def test_values_may_touch_or_be_wrapped(store):
    assert imported(store, '{"a": 1}{"a": 2}[3]') == [{"a": 1}, {"a": 2}, [3]]
    assert imported(store, "1 2 3") == [1, 2, 3]
    assert imported(store, '{"a": 1,\n "b": 2}\n' * 2) == [{"a": 1, "b": 2}] * 2


def test_one_indented_value_or_none_can_be_a_list(store, tmp_path):
    assert imported(store, DOCUMENT, "--format=jsonl") == [RECORDS]
    assert "--format jsonl" in refused("import", store, "data", "-")
    (tmp_path / "one.jsonl").write_text(json.dumps(RECORDS[0], indent=2))
    run("import", store, "data", tmp_path / "one.jsonl")
    assert get(store, "data") == RECORDS[:1]


def test_indented_values_may_straddle_any_read(store):
    values = [{"n": "x" * (number % 13), "m": [number]} for number in range(50000)]
    assert imported(store, "\r\n".join(json.dumps(value, indent=1) for value in values)) == values


@pytest.mark.parametrize("line", ['{"a": [1, {"b": "c"}], "d": 2}', "[[1], [2, 3]]"])
@pytest.mark.parametrize("options", [[], ["--format=jsonl"]], ids=ascii)
def test_a_cut_line_is_named_wherever_it_is_cut(store, line, options):
    for size, before in itertools.product(range(1, len(line)), (0, 2)):
        text = "\n".join([line] * before + [line[:size]] + [line] * 3)
        message = refused("import", store, "data", "-", *options, stdin=text)
        assert f"line {before + 1}," in message, text


@pytest.mark.parametrize("text", ['[0]\n{"a":\n{"b": 2}\n}\n', "[0]\n[1,\n2]\n", "[1,\n2]\n[3]\n"])
def test_lines_are_not_joined_even_if_they_would_fit(store, text):
    refused("import", store, "data", "-", stdin=text)
    refused("import", store, "data", "-", "--format=jsonl", stdin=text)


def test_numbers_are_exact(store):
    generator = random.Random(1)
    edges = [2**bits + step for bits in (8, 31, 53, 62, 63, 64, 128) for step in (-1, 0, 1)]
    edges += [10**digits - step for digits in (9, 18, 19, 20, 27, 4000) for step in (0, 1)]
    texts = [str(sign * number) for number in edges for sign in (1, -1)]
    texts += [json.dumps(struct.unpack("d", generator.randbytes(8))[0]) for _ in range(5000)]
    for _ in range(20000):
        whole, part = (generator.getrandbits(generator.randrange(1, 60)) for _ in range(2))
        texts.append(f"{whole}.{part}e{generator.randrange(-25, 25)}")
    texts += ["-0", "-0.0", "0e0", "1E+2", "5e-324", "1e999", "-1e-999", "1e00000000000000000001"]
    texts += ["1e18446744073709551617", "9007199254740993.0", "NaN", "Infinity", "-Infinity"]
    assert_read_as_python_does(store, f"[{','.join(texts)}]")


def test_strings_keep_every_code_point(store):
    escapes = r'"\"\\\/\b\f\n\r\t\u0000\u00e9", "\ud83d\ude00", "\ud800", "\ud800\u0041", "\udc00"'
    every = "".join(chr(code) for code in range(0x11000) if not 0xD800 <= code < 0xE000)
    both = f"{json.dumps(every)}, {json.dumps(every, ensure_ascii=False)}"
    assert_read_as_python_does(store, f'[{escapes}, {both}, ""]')


def test_of_duplicate_keys_the_last_wins_in_a_small_dict_and_a_huge_one(store):
    many = ",".join(f'"{number % 70000}":{number}' for number in range(100000))
    assert_read_as_python_does(store, f'[{{"a": 1, "b": [2], "a": 3, "b": 4}}, {{{many}}}]')


def test_tokens_may_straddle_any_read(store):
    line = '[-1.25e+10, "é\\ud83d\\ude00😀", false, -Infinity, 12345678901234567890123]\r\n'
    text = "".join(" " * (number % 7) + line for number in range(70000))
    for encoding in ("utf-8", "utf-16"):
        assert imported(store, text.encode(encoding)) == [json.loads(line)] * 70000
    message = refused("import", store, "data", "-", stdin=text + f'["{"é" * 300000}", x]')
    assert "line 70001, column 300006" in message


def test_repeated_strings_are_stored_once(store):
    put(store, "data", [{"colour": "a long and repeated name"}] * 1000)
    assert {row["type"]: row["objects"] for row in report("du", store)["types"]}["str"] == 2


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("", (1, 1), "the text ends here"),
        ('{"a": 1,\n "é": [1, 2,]}', (2, 13), "expected a value, but found ']'"),
        ('{"a": 1,}', (1, 9), "a key in double quotes"),
        ("{'a': 1}", (1, 2), "single quote"),
        ('{"a" 1}', (1, 6), "expected ':'"),
        ("[1 2]", (1, 4), "expected ',' or ']'"),
        ("[1}", (1, 3), "found '}'"),
        ("[True]", (1, 2), "found 'True'"),
        ("[1, // one\n 2]", (1, 5), "comment"),
        ("[01]", (1, 2), "leading zero"),
        ("[1.]", (1, 4), "a digit after the point"),
        ("[1e]", (1, 4), "a digit in the exponent"),
        ("-", (1, 2), "a digit"),
        ('"a\\x"', (1, 3), "unknown escape"),
        ('"\\u12"', (1, 2), "four hex digits"),
        ('"a\tb"', (1, 3), "\\u0009"),
        ('["a\n"]', (1, 4), "the line ends inside a string"),
        ('["abc', (1, 6), "the text ends inside a string"),
        ("[1, 2]\0", (1, 7), "U+0000"),
        ("[1] x", (1, 5), "the end of the line"),
        ("[1,\n2]\n[3]", (3, 1), "nothing more"),
        ("2024-10-12", (1, 5), "the end of the line"),
        ("truefalse", (1, 5), "the end of the line"),
        ('{"a": [1,\n ]}', (2, 2), "trailing comma"),
        ('{\n  "a": 1,\n}', (3, 1), "trailing comma"),
        ('{"a": 1},\n{"a": 2},\n', (1, 9), "a comma follows"),
        ('[1]\n{\n  "a": 1\n}\n,\n', (5, 1), "a comma follows"),
        ("1,\n2,\n", (1, 2), "a comma follows"),
        ("{'a': None}", (1, 2), "json.dumps"),
        ('{"a": 1}\r\n\r\n{"a": 2\r\n{"a": 3}\r\n', (3, 8), "the line ends here"),
        (b'[\n"caf\xe9"]', (2, 5), "--encoding"),
        (b'"\xc0\x80"', (1, 2), "not valid UTF-8"),
        ('[\n"ab'.encode("utf-16") + b"\0\xdc]\0", (2, 4), "not valid UTF-16"),
        ("[1]".encode("utf-16") + b"\n", (1, 4), "in the middle of a UTF-16"),
        ("[" * 10**7, (1, 100001), "limit of 100,000 levels"),
        ("1" * 10**7, (1, 1), "limit of 100,000 digits"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_malformed_input_gives_line_column_and_cause(store, text, place, cause):
    message = refused("import", store, "data", "-", stdin=text)
    assert "standard input: line {}, column {}: ".format(*place) in message
    assert cause in message
    assert message.count("\n") == 1
    assert list(store.parent.iterdir()) == []


def test_the_limits_themselves_are_accepted(store):
    for text in ("[" * 100000 + "]" * 100000, "-" + "9" * 100000):
        run("import", store, "data", "-", stdin=text)
        assert run("get", store, "data") == text + "\n"


def test_an_endless_string_is_refused(store):
    with start("import", store, "s", "-", stdin=-1, stderr=-1, bufsize=0) as process:
        process.stdin.write(b'"')
        with pytest.raises(BrokenPipeError):
            for _ in range(300):
                process.stdin.write(b"x" * 2**20)
        assert b"limit of 256 MiB" in process.stderr.read()


def test_a_failed_import_changes_nothing(store):
    put(store, "data", [1])
    before = run("export", store), report("stat", store)["commit_number"]
    refused("import", store, "data", "-", stdin='["fine"]\n' * 100000 + "[")
    assert (run("export", store), report("stat", store)["commit_number"]) == before
    run("check", store)


def test_a_legacy_code_page_can_be_named(store):
    assert imported(store, '"café €"'.encode("cp1252"), "--encoding", "windows-1252") == "café €"
    assert imported(store, '"café"'.encode("latin-1"), "--encoding", "latin-1") == "café"
    assert imported(store, '"表示"'.encode("shift_jis"), "--encoding", "shift_jis") == "表示"
    assert imported(store, '"é"'.encode("utf-8-sig"), "--encoding", "cp1252") == "é"
    assert "no encoding called" in refused("import", store, "x", "-", "--encoding", "klingon")


def test_what_cannot_be_imported_is_named(store, tmp_path):
    assert "No such file" in refused("import", store, "data", tmp_path / "absent.json")
    assert "Is a directory" in refused("import", store, "data", tmp_path)
    assert "gzip -dc" in refused("import", store, "data", "-", stdin=gzip.compress(b"[]"))
    assert "511" in refused("import", store, "n" * 512, "-", stdin="1")
    assert "cannot create" in refused("import", store / "a" / "b", "data", "-", stdin="1")
    assert list(tmp_path.iterdir()) == []


def start_import_midway(store, name):
    """The write returns only when most has been read, since it is more than a pipe holds."""
    process = start("import", store, name, "-", stdin=-1, stderr=subprocess.DEVNULL, bufsize=0)
    process.stdin.write(b'["a", ' + b" " * 2**20)
    return process


def test_imports_that_race_to_create_a_store_both_land(store):
    with start_import_midway(store, "slow") as process:
        put(store, "quick", 1)
        process.stdin.write(b"2.0]")
    assert process.returncode == 0
    assert repr((get(store, "quick"), get(store, "slow"))) == "(1, ['a', 2.0])"
    assert list(store.parent.iterdir()) == [store]


def test_ctrl_c_leaves_no_store_behind(store):
    with start_import_midway(store, "data") as process:
        process.send_signal(signal.SIGINT)
    assert process.returncode == -signal.SIGINT
    assert list(store.parent.iterdir()) == []


def test_a_new_store_follows_the_umask(store):
    run("import", f"{store}/", "data", "-", stdin="1", umask=0o007)
    assert store.stat().st_mode & 0o777 == 0o770
    assert {path.stat().st_mode & 0o777 for path in store.iterdir()} == {0o660}

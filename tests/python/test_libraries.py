"""Other people's code gives the same answer on a view, or says why not."""

import collections
import copy
import dataclasses
import functools
import importlib
import json
import pprint
import sys
from types import SimpleNamespace

import pytest
from bystanders import run

import everheap


@dataclasses.dataclass
class Box:
    items: list
    notes: dict


DATA = {
    "rows": [
        {"name": "b", "id": 2, "tags": ["x", "y"], "place": {"y": 1.5, "x": 2}},
        {"name": "a", "id": 1, "tags": [], "place": {"y": 0.5, "x": 3}},
    ],
    "document": {"z": 1, "a": {"k": [1, {"q": "text" * 20}]}, "m": [[1, 2], list(range(30))]},
    "columns": {"b": [1, 2], "a": [3.5, 4.5]},
    "box": Box([Box([1] * 30, {"z": 1, "a": 2})], {"k": {"z": [1], "a": {3}}}),
    "others": [
        {1, 2},
        collections.OrderedDict(b=[1] * 30, a={"z": 1, "y": 2}),
        collections.defaultdict(list, b=[1] * 30, a=[2]),
        collections.Counter("abracadabra"),
        collections.deque([[1] * 30, {"b": 1, "a": 2}], 5),
        SimpleNamespace(b=[1] * 30, a={"z": 1, "a": 1}),
    ],
}

# A module, and what is asked of it as `m`.
USES = [
    ("cattrs", "m.unstructure(document), m.structure(columns, dict[str, list[float]])"),
    ("dataclasses", "m.asdict(box), m.astuple(box), m.asdict(Box(others[1:2], {}))"),
    ("dictdiffer", "list(m.diff(*rows))"),
    ("fastapi.encoders", "m.jsonable_encoder([document, box, others[:5]])"),
    ("glom", "m.glom(rows, [('place', 'x')]), m.glom(document, 'a.k.1.q')"),
    ("IPython.lib.pretty", "m.pretty([document, box, others])"),
    (
        "jinja2",
        'm.Template(\'{{ r|map(attribute="place")|map("dictsort")|list }}\').render(r=rows)',
    ),
    ("jmespath", "m.search('[?id > `1`].place.x', rows), m.search('m[]', document)"),
    (
        "json",
        "m.dumps(document, default=everheap.detach), m.JSONEncoder().iterencode(rows).__next__()",
    ),
    (
        "jsonpatch",
        "m.make_patch(rows[0], DATA['rows'][0]).patch, m.make_patch(*rows).apply(rows[0])['id']",
    ),
    (
        "jsonschema",
        "[*m.Draft202012Validator({'items': {'required': ['age']}}).iter_errors(rows)]",
    ),
    ("marshmallow", "m.Schema.from_dict({'tags': m.fields.List(m.fields.Str())})().dump(rows[0])"),
    ("numpy", "m.array(rows).shape, m.array(columns).shape, m.array(columns['a']).tolist()"),
    ("orjson", "m.dumps([document, box.items[0]], default=everheap.detach)"),
    (
        "pandas",
        "m.DataFrame(columns).to_dict(), m.json_normalize(rows).to_dict()",
    ),
    ("pandas", "m.DataFrame(rows).to_json()"),
    ("plistlib", "m.dumps(document)"),
    ("pprint", "m.pformat([document, box, others]), m.pformat(columns), m.saferepr(rows)"),
    ("pprint", "m.pformat(rows, width=30, depth=2, compact=True), m.pformat(vars(box))"),
    ("tabulate", "m.tabulate(rows, headers='keys'), m.tabulate(columns, headers='keys')"),
    ("tomli_w", "m.dumps({'rows': rows, 'document': document})"),
    ("toolz", "m.merge_with(list, rows), m.assoc_in(document, ['a', 'k'], 1)"),
    ("yaml", "m.dump([document, box, others[1]]), m.safe_dump(rows)"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("module", "use"), USES, ids=[module for module, _ in USES])
def test_a_library_gives_the_same_answer(stored, module, use):
    scope = globals() | {"m": importlib.import_module(module)}
    native, on_views = (
        repr(eval(use, scope | data)) for data in (copy.deepcopy(DATA), stored(DATA))
    )
    assert on_views == native


@pytest.mark.parametrize(
    "plain", [{"a": 1}, [1], *DATA["others"][:5]], ids=lambda x: type(x).__name__
)
def test_a_view_passes_for_its_container(stored, plain):
    view, cls = stored(plain), type(plain)
    assert isinstance(view, cls) and view.__class__ is cls and not issubclass(type(view), cls)
    made = type(view)(None, plain) if cls is collections.defaultdict else type(view)(plain)
    assert type(made) is type(type(view)()) is cls and made == plain
    kind = functools.singledispatch(lambda _: None)
    kind.register(cls, lambda _: cls)
    assert kind(view) is cls


def test_the_attributes_of_an_instance_pass_for_a_dict(stored):
    attributes = vars(stored(Box([], {})))
    assert isinstance(attributes, dict) and type(attributes)(a=1) == {"a": 1}
    assert stored({"items": [], "notes": {}}) == attributes


@pytest.mark.slow
def test_fastapi_answers_with_the_stored_records(stored):
    import fastapi.testclient

    app, rows = fastapi.FastAPI(), stored(DATA["rows"])
    app.get("/")(lambda: rows)
    assert fastapi.testclient.TestClient(app).get("/").json() == DATA["rows"]


@pytest.mark.slow
@pytest.mark.parametrize("plain", [{"a": [1]}, [{}], collections.OrderedDict(a=1)], ids=repr)
def test_compiled_encoders_name_the_cause_and_the_cure(stored, plain):
    import flask
    import msgspec
    import orjson

    view = stored(plain)
    with flask.Flask(__name__).app_context():
        for encode in (json.dumps, orjson.dumps, msgspec.json.encode, flask.jsonify):
            with pytest.raises(
                TypeError, match=rf"everheap.{type(view).__name__}\b.*everheap.detach"
            ):
                encode(view)
        assert flask.jsonify(everheap.detach(view)).json == plain


@pytest.mark.parametrize("default", [str, lambda value: f"{value}"])
def test_json_that_would_hold_a_view_as_text_is_warned_of(stored, default):
    with pytest.warns(RuntimeWarning, match="as a string.*everheap.detach"):
        json.dumps(stored({"a": 1}), default=default)


def test_pprint_stops_at_cycles_and_at_dead_views(store):
    store["ring"] = ring = [0] * 40
    view = store["ring"]
    view.append({"self": view})
    assert f"<Recursion on list with id={id(view)}>" in pprint.pformat(view)
    assert pprint.isrecursive(view) and not pprint.isrecursive(ring)
    store.close()
    assert pprint.pformat([view]) == "[<view of a List in a closed store>]"


@pytest.mark.slow
@pytest.mark.parametrize("order", ["everheap, IPython", "IPython, everheap"])
def test_ipython_completes_keys_at_any_depth(store, tmp_path, monkeypatch, order):
    store["config"] = {"servers": [{"port": 1, "host": "a"}]}
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    source = f"""if 1:
        import sys, {order}
        from IPython.core.interactiveshell import InteractiveShell
        store = everheap.open(sys.argv[1], 'r')
        shell = InteractiveShell.instance(user_ns=dict(store=store, view=store['config']))
        shell.Completer.use_jedi = False
        for line in 'store["c', 'view["s', 'store["config"]["servers"][0]["p':
            print(*shell.Completer.complete(line_buffer=line)[1])"""
    assert run(sys.executable, "-c", source, store.path).split() == ["config", "servers", "port"]


def test_importing_the_package_imports_no_library_and_leaves_their_loaders_alone():
    source = """if 1:
        import sys, everheap
        print({'pprint', 'yaml', 'pandas', 'joblib', 'kombu', 'IPython'} & set(sys.modules))
        import pprint
        print(type(pprint.__loader__).__name__, pprint.__spec__.loader is pprint.__loader__)"""
    assert run(sys.executable, "-c", source) == "set()\nSourceFileLoader True\n"

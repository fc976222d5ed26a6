"""Other people's objects, read in a new process that may not write: as good as from pickle."""

import importlib
import json
import sys

import kept_objects
import numpy
import pytest
from bystanders import HAS_TORCH, check, fresh_python, mapped_file, needs_torch, run
from kept_objects import OBJECTS

import everheap

pytestmark = pytest.mark.slow

NAMES = [name for name in OBJECTS if HAS_TORCH or OBJECTS[name][0] != "torch"]
# The manual names it: as_string() sets an attribute for a while, which a reader may not.
DIFFERENT = {"message": "ReadOnlyError"}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kept")
    command = sys.executable, kept_objects.__file__
    modes = "write", "pickle", "read", "detach"
    yield {mode: json.loads(run(*command, mode, folder, *NAMES)) for mode in modes}
    check(folder / "store")


@pytest.mark.parametrize("name", NAMES)
def test_it_gives_the_answer_that_it_gives_from_pickle(answers, name):
    written, expected, read, detached = (answers[mode][name] for mode in answers)
    assert written == "None" and not expected.startswith("failed") and detached == expected
    assert DIFFERENT[name] in read if name in DIFFERENT else read == expected


def test_there_are_enough_of_them():
    packages = {OBJECTS[name][0].split(" ")[0].partition(".")[0] for name in NAMES}
    assert len(NAMES) >= 50 and len(packages - sys.stdlib_module_names - {""}) >= 20


CHANGES = {
    "werkzeug.datastructures": ("MultiDict({'a': 1})", "x.add('a', 2)"),
    "boltons.dictutils": ("OMD(a=1)", "x.add('a', 2); x['b'] = 3"),
    "box": ("Box(a=1)", "x.b = {'c': 1}; x.b.c = 2"),
    "munch": ("Munch(a=1)", "x.b = 2"),
    "sortedcontainers": ("SortedDict(b=1)", "x['a'] = 1; x.pop('b'); x.update(z=1, c=2)"),
    "scipy.sparse": ("dok_array((2, 2))", "x[0, 1] = 3"),
}


@pytest.mark.parametrize("module", CHANGES)
def test_a_librarys_subclass_of_dict_is_live(store, module):
    make, change = CHANGES[module]
    store["a"] = plain = eval(make, vars(importlib.import_module(module)).copy())
    exec(change, {"x": store["a"]})
    exec(change, {"x": plain})
    assert str(store["a"]) == str(everheap.detach(store["a"])) == str(plain)


# ---- Without a copy

NUMBERS = numpy.arange(40_000.0)


def test_a_frames_numeric_columns_are_mapped_and_writes_stay_private(store):
    import pandas

    columns = {"x": NUMBERS, "n": NUMBERS.astype(int), "day": NUMBERS.astype("M8[s]"), "text": "a"}
    store["a"] = original = pandas.DataFrame(columns | {"some": pandas.array(NUMBERS, "Int32")})
    frame = store["a"]
    arrays = [frame[name].to_numpy() for name in ("x", "n", "day")] + [frame["some"].array._data]
    assert {mapped_file(array.ctypes.data) for array in arrays} == {f"{store.path}/heap"}
    del arrays
    frame.loc[0, "x"] = frame["new"] = 5
    assert type(frame) is pandas.DataFrame and store["a"] is frame
    del frame
    pandas.testing.assert_frame_equal(store["a"], original)


def test_an_arrow_table_is_mapped(store):
    import pyarrow

    store["a"] = original = pyarrow.table({"x": NUMBERS, "text": NUMBERS.astype(str)})
    table = store["a"]
    store.close()
    buffers = [buffer for column in table.columns for buffer in column.chunk(0).buffers()[1:]]
    assert {mapped_file(buffer.address) for buffer in buffers} == {f"{store.path}/heap"}
    assert table.equals(original)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr"])
@pytest.mark.parametrize("flag", ["r", "w"])
def test_a_sparse_matrix_is_mapped_and_may_put_itself_in_order(store, layout, flag):
    from scipy import sparse

    columns = numpy.arange(len(NUMBERS))[::-1]
    unordered = sparse.csr_array((NUMBERS.copy(), columns.copy(), [0, len(NUMBERS)]))
    store["a"] = unordered.asformat(layout)
    with everheap.open(store.path, flag) as other:
        matrix = other["a"]
        assert mapped_file(matrix.data) == f"{store.path}/heap"
        with pytest.raises(ValueError, match="read-only"):
            matrix.data *= 2
        assert (matrix.max(), abs(matrix).sum()) == (NUMBERS.max(), NUMBERS.sum())
        assert (matrix.toarray()[0] == NUMBERS[::-1]).all()


@needs_torch
def test_tensors_are_mapped_share_their_storage_and_are_no_pickles(store):
    store["array"] = NUMBERS
    source = """
        import mmap, torch
        whole = torch.ones(200, 200)
        store["a"] = [whole, whole[1:], torch.nn.Parameter(whole.T)]
        owner = store["a"]
        whole, part, parameter = owner
        whole.add_(1)
        assert part[0, 0] == parameter[0, 0] == 2 and parameter.requires_grad
        page = whole.data_ptr() // mmap.PAGESIZE * mmap.PAGESIZE
        line = next(line for line in open("/proc/self/maps") if line.startswith(f"{page:x}-"))
        del owner, whole, part, parameter
        torch.from_numpy(store["array"]).add_(1)
        print(line.split()[-1], store["a"][1].sum().item(), store["array"][0])
    """
    assert fresh_python(store.path, source) == f"{store.path}/heap {199 * 200.0} 0.0\n"
    assert not any("load" in name for name in store.classes())
    source = "store['a'][0], everheap.detach(store); print('torch' in sys.modules)"
    assert fresh_python(store.path, source) == "False\n"


def test_a_method_that_only_uses_a_table_or_a_model_is_not_warned_of(stored):
    import pandas
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.feature_extraction.text import TfidfVectorizer
    from sklearn.pipeline import make_pipeline

    class Service:
        def answer(self):
            text = self.table.set_index("n").loc[1, "text"], self.table.loc[0, "text"]
            self.table.describe(), self.table.to_numpy(), self.table.groupby("text").sum()
            return self.model.predict(text).tolist()

        def add(self):
            self.table.loc[2] = "owl", 2

    service = Service()
    service.table = pandas.DataFrame({"text": ["red fox", "blue hen"], "n": [0, 1]})
    service.model = make_pipeline(TfidfVectorizer(), RandomForestClassifier(random_state=0))
    service.model.fit(service.table.text, service.table.n)
    view = stored(service)
    assert view.answer() == [1, 0]
    with pytest.warns(everheap.LostChangeWarning, match="DataFrame"):
        view.add()

"""Objects that people keep, each with a question whose answer shows that it came back whole.

As a program, it puts them in a store and in pickle files, or prints the answers from one of those.
"""

import json
import pickle
import sys
import traceback
from pathlib import Path

X, Y = [[0, 1], [1, 0], [1, 1], [0, 0]] * 5, [1, 0, 1, 0] * 5
FRAME = "pandas.DataFrame({'k': list('abab'), 'v': [1., 2., 3., 4.], 'n': [1, 2, 3, 4]})"

# What to import, how to make it, and what to ask of it.
OBJECTS = {
    "frame": ("pandas", FRAME, "x.groupby('k').v.sum().to_dict(), x.describe().to_csv()"),
    "series of times": (
        "pandas",
        "pandas.Series([1, 2], pandas.date_range('2020', periods=2, tz='Europe/Paris'))",
        "x.resample('D').sum().to_json(), str(x.index.tz), x.index.freqstr",
    ),
    "categorical": ("pandas", "pandas.Categorical(list('aba'))", "list(x), x.codes.tolist()"),
    "multi-index": ("pandas", f"{FRAME}.set_index(['k', 'n'])", "x.loc['a'].to_dict()"),
    "nullable": ("pandas", "pandas.array([1, None])", "x.sum(), x[1] is pandas.NA"),
    "timestamps as keys": (
        "pandas",
        "{pandas.Timestamp('2020-01-02'): pandas.NaT, pandas.Period('2020'): 2}",
        "x[pandas.Timestamp('2020-01-02')] is pandas.NaT, x[pandas.Period('2020')]",
    ),
    "offset": ("pandas", "pandas.offsets.BDay(2)", "pandas.Timestamp('2020-01-03') + x"),
    "array of objects": ("numpy", "numpy.array([{'a': 1}, None])", "x.tolist(), x.dtype"),
    "masked array": ("numpy", "numpy.ma.array([1, 2, 3], mask=[0, 1, 0])", "x.sum(), x.mask"),
    "generator": ("numpy", "numpy.random.default_rng(7)", "x.integers(1000, size=3)"),
    "ufunc and dtype": ("numpy", "[numpy.add, numpy.dtype('<f4')]", "x[0](1, 2), x[1]"),
    "polynomial": ("numpy", "numpy.polynomial.Polynomial([1, 2])", "x(3), x.deriv().coef"),
    "bfloat16": ("numpy ml_dtypes", "numpy.ones(3, ml_dtypes.bfloat16)", "x.dtype, x.sum()"),
    "arrow table": ("pyarrow", "pyarrow.table({'a': [1, None], 'b': ['x', 'y']})", "x.to_pydict()"),
    "arrow schema": ("pyarrow", "pyarrow.schema([('a', pyarrow.list_(pyarrow.int8()))])", "x"),
    "sparse rows": (
        "scipy.sparse",
        "scipy.sparse.csr_array([[0, 2.], [3, 0]])",
        "(x @ x).toarray(), x.sum(), x.max(), abs(x).T.toarray(), x[0, 1], x.nnz",
    ),
    "sparse keys": ("scipy.sparse", "scipy.sparse.dok_array([[0, 2.]])", "x.toarray(), x[0, 1]"),
    "sparse lists": ("scipy.sparse", "scipy.sparse.lil_array([[0, 2.]])", "x.toarray(), x[0, 1]"),
    "k-d tree": ("scipy.spatial", f"scipy.spatial.KDTree({X})", "x.query([.9, .2])"),
    "distribution": ("scipy.stats", "scipy.stats.norm(1, 2)", "x.cdf(0), x.mean()"),
    "spline": (
        "scipy.interpolate",
        "scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, 4])",
        "x(1.5)",
    ),
    "forest": (
        "sklearn.ensemble",
        f"sklearn.ensemble.RandomForestClassifier(3, random_state=0).fit({X}, {Y})",
        f"x.predict_proba({X}), x.feature_importances_",
    ),
    "boosting": (
        "sklearn.ensemble",
        f"sklearn.ensemble.HistGradientBoostingClassifier(min_samples_leaf=2).fit({X}, {Y})",
        f"x.predict_proba({X})",
    ),
    "regression": (
        "sklearn.linear_model",
        f"sklearn.linear_model.LogisticRegression().fit({X}, {Y})",
        f"x.predict_proba({X}), x, sklearn.clone(x).get_params()",
    ),
    "support vectors": ("sklearn.svm", f"sklearn.svm.SVC().fit({X}, {Y})", f"x.predict({X})"),
    "pipeline": (
        "sklearn.pipeline sklearn.feature_extraction.text sklearn.naive_bayes",
        "sklearn.pipeline.make_pipeline(sklearn.feature_extraction.text.TfidfVectorizer(), "
        "sklearn.naive_bayes.MultinomialNB()).fit(['red fox', 'blue hen'], [0, 1])",
        "x.predict_proba(['a hen'])",
    ),
    "bunch": ("sklearn.datasets", "sklearn.datasets.load_iris()", "x.data.sum(), list(x)"),
    "tensor": ("torch", "torch.arange(6.).reshape(2, 3).T", "x @ x.T, x.stride()"),
    "network": (
        "torch",
        "torch.nn.Sequential(torch.nn.Linear(2, 3), torch.nn.BatchNorm1d(3), torch.nn.ReLU())",
        "x.eval()(torch.ones(2, 2)).tolist(), [p.requires_grad for p in x.parameters()]",
    ),
    "state dict": (
        "torch",
        "torch.nn.BatchNorm1d(2).state_dict()",
        "torch.nn.BatchNorm1d(2).load_state_dict(x, assign=True), dict(x)",
    ),
    "pytz": (
        "pytz datetime",
        "pytz.timezone('Europe/Paris').localize(datetime.datetime(2026, 7, 1))",
        "x.isoformat(), x.tzinfo.normalize(x + datetime.timedelta(180)), x.astimezone(pytz.utc)",
    ),
    "dateutil": (
        "dateutil.tz datetime",
        "[datetime.datetime(2026, 7, 1, tzinfo=z) for z in (dateutil.tz.gettz('Asia/Tokyo'), "
        "dateutil.tz.UTC, dateutil.tz.tzoffset(None, 60))]",
        "[moment.isoformat() for moment in x], x[1].tzinfo is dateutil.tz.UTC",
    ),
    "relative delta": (
        "dateutil.relativedelta datetime",
        "dateutil.relativedelta.relativedelta(months=1, weekday=dateutil.relativedelta.FR)",
        "datetime.date(2020, 1, 31) + x",
    ),
    "graph": (
        "networkx re",
        "networkx.Graph([(1, 2, {'rule': re.compile('a+')}), (2, 3, {})])",
        "networkx.shortest_path(x, 1, 3), x.edges[1, 2]['rule'].findall('caa')",
    ),
    "sorted dict": (
        "sortedcontainers",
        "sortedcontainers.SortedDict(b=1, a=2)",
        "list(x.items()), x.peekitem(), x.bisect_left('b')",
    ),
    "sorted list": ("sortedcontainers", "sortedcontainers.SortedList([3, 1, 2], key=abs)", "x[:2]"),
    "url": ("pydantic", "pydantic.AnyUrl('https://example.org/a')", "x.host, str(x)"),
    "session": (
        "requests",
        "requests.Session()",
        "x.prepare_request(requests.Request('GET', 'http://example.org')).headers['accept']",
    ),
    "markup": ("markupsafe", "markupsafe.Markup('<b>')", "x + '<', type(x)"),
    "form": (
        "werkzeug.datastructures",
        "werkzeug.datastructures.MultiDict([('a', 1), ('a', 2)])",
        "x['a'], x.getlist('a'), list(x.items(multi=True))",
    ),
    "version": ("packaging.version", "packaging.version.Version('1.2rc1')", "x.pre, str(x)"),
    "specifiers": ("packaging.specifiers", "packaging.specifiers.SpecifierSet('>1')", "'2' in x"),
    "curried": ("toolz", "toolz.curry(pow, 2)", "x(5)"),
    "yaml error": ("yaml", "yaml.YAMLError('bad')", "type(x), x.args"),
    "extension": ("msgspec", "msgspec.msgpack.Ext(1, b'a')", "x.code, x.data"),
    "expression": ("sympy", "sympy.sin(sympy.Symbol('t')) ** 2", "x.diff(), x.subs('t', 0)"),
    "polygon": ("shapely", "shapely.box(0, 0, 2, 3)", "x.area, x.wkt"),
    "image": ("PIL.Image", "PIL.Image.new('RGB', (2, 2), 'red')", "x.rotate(90).tobytes()"),
    "data set": (
        "xarray",
        "xarray.Dataset({'t': ('day', [1., 2.])}, {'day': [10, 20]})",
        "x.t.sel(day=20).item(), x.mean().t.item()",
    ),
    "two-way": ("bidict", "bidict.bidict(a=1)", "x['a'], x.inverse[1]"),
    "frozen dict": ("frozendict", "frozendict.frozendict(a=1)", "x['a'], {x: 1}[x]"),
    "persistent": ("pyrsistent", "pyrsistent.pmap({'a': pyrsistent.v(1)})", "x.set('b', 2)['a']"),
    "munch": ("munch", "munch.munchify({'a': {'b': 1}})", "x.a.b, x.toDict()"),
    "bits": ("bitarray", "bitarray.bitarray('1011')", "x.count(), ~x"),
    "regex": ("regex", "regex.compile(r'\\p{L}+')", "x.findall('é 1 b')"),
    "pattern": ("re", "re.compile('a+', re.I)", "x.findall('cAab')"),
    "random": ("random", "random.Random(5)", "x.random()"),
    "error": ("", "FileNotFoundError(2, 'gone', 'a.txt')", "type(x), x.errno, str(x)"),
    "partial": ("functools", "functools.partial(int, base=2)", "x('101')"),
    "logger": ("logging", "logging.getLogger('app')", "x is logging.getLogger('app')"),
    "stream": ("io", "io.StringIO('a b')", "x.read()"),
    "struct time": ("time", "time.gmtime(0)", "x.tm_year, x.tm_zone, type(x)"),
    "type hint": ("typing", "[typing.List[int], dict[str, int], int | None]", "list(x)"),
    "message": ("email", "email.message_from_string('To: a\\n\\nb')", "x['to'], x.as_string()"),
    "element": (
        "xml.etree.ElementTree",
        "xml.etree.ElementTree.fromstring('<a><b c=\"d\"/></a>')",
        "xml.etree.ElementTree.tostring(x)",
    ),
}


def _evaluate(modules, source, **variables):
    for module in modules.split():
        variables[module.partition(".")[0]] = __import__(module)
    return eval(source, variables)


def _outcome(work, *arguments):
    try:
        return repr(work(*arguments))
    except Exception:
        return f"failed: {traceback.format_exc(limit=-4)}"


def main(mode, folder, *names):
    def pickle_file(name):
        return Path(folder, f"{name}.pickle")

    if mode != "pickle":
        import everheap

        store = everheap.open(Path(folder, "store"), "c" if mode == "write" else "r")
    if mode in ("read", "detach"):
        everheap.trust(*{name.partition(".")[0] for name in store.classes()})

    def write(name):
        store[name] = [value := _evaluate(*OBJECTS[name][:2])]
        pickle_file(name).write_bytes(pickle.dumps(value, 5))

    def ask(name):
        if mode == "pickle":
            value = pickle.loads(pickle_file(name).read_bytes())
        else:
            value = (everheap.detach(store[name]) if mode == "detach" else store[name])[0]
        return _evaluate(OBJECTS[name][0], OBJECTS[name][2], x=value)

    print(json.dumps({name: _outcome(write if mode == "write" else ask, name) for name in names}))


if __name__ == "__main__":
    main(*sys.argv[1:])

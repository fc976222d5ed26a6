"""Random programs of several classes, whose methods keep aliases and call each other.

A program is Python source. Its `main(root)` writes to a log all that it sees: contents, and which
objects are one. It keeps to the manual's rule that, outside a method, it goes on with what it reads
from `root` and not with an original.
"""

import collections
import contextlib
import copy
import random
import types

NAMES = "a", "b", "c"
KINDS = "plain", "generator", "coroutine", "context", "stream", "property"
LEVELS = 3  # a method calls only those of lower levels
CLASSES = {"Loose": "", "Slotted": "__slots__ = ('p', 'q', 'r')", "Derived(Loose)": ""}
FRESH = [
    *("[]", "{}", "set()", "[1, [2]]", "{0: [], 1: {}}", "([], 3)", "7", "'text'"),
    *("deque()", "deque([1], 3)", "OrderedDict()", "defaultdict(list)", "Space()"),
    *("Loose()", "Slotted()", "Derived()", "[{x}]", "{{2: {x}}}", "({x}, {y})"),
]


class Stop(Exception):
    pass


def fields(thing):
    return [name for name in "pqr" if hasattr(thing, name)]


def is_instance(thing):
    return isinstance(thing, types.SimpleNamespace) or hasattr(thing, "plain0")


def children(thing):
    if isinstance(thing, dict):
        return list(thing.values())
    if isinstance(thing, list | tuple | collections.deque):
        return list(thing)
    return [getattr(thing, name) for name in fields(thing)] if is_instance(thing) else []


def shape(*roots):
    """Contents and identities, from plain reads alone."""
    seen, lines, pending = {}, [], list(roots)
    while pending:
        thing = pending.pop()
        if isinstance(thing, int | str | None):
            lines.append(thing)
        elif not isinstance(thing, tuple) and id(thing) in seen:
            lines.append(("again", seen[id(thing)][0]))
        else:
            seen[id(thing)] = len(lines), thing
            keys = sorted(thing) if isinstance(thing, set) else None
            keys = list(thing) if isinstance(thing, dict) else keys or fields(thing)
            inside = children(thing)
            lines.append((thing.__class__.__name__, keys, len(inside)))
            pending += inside
    return lines


def pick(thing, n):
    inside = children(thing)
    return inside[n % len(inside)] if inside else thing


def put(thing, n, value):
    if isinstance(thing, dict):
        thing[n] = value
    elif isinstance(thing, set):
        thing.add(n)
    elif isinstance(thing, list | collections.deque):
        if thing and n == 0:
            thing[0] = value
        else:
            thing.append(value)
    elif is_instance(thing):
        setattr(thing, "pqr"[n % 3], value)


def drop(thing, n):
    if isinstance(thing, dict):
        if n in thing and n % 2:
            thing[n] = thing.pop(n)
        else:
            thing.pop(n, None)
    elif isinstance(thing, set):
        thing.discard(n)
    elif isinstance(thing, list | collections.deque) and thing:
        thing.reverse() if n % 2 else thing.pop()
    elif is_instance(thing) and fields(thing):
        delattr(thing, fields(thing)[0])


def fetch(thing, n):
    return thing.setdefault(n, []) if isinstance(thing, dict) else pick(thing, n)


def anchored(root, thing):
    """`thing` if the root leads to it, and so it is in the store. Else None."""
    seen, pending = {}, [root]
    while pending and not isinstance(thing, int | str | tuple):
        item = pending.pop()
        if item is thing:
            return thing
        if id(item) not in seen:
            seen[id(item)] = item
            pending += children(item)
    return None


@types.coroutine
def pause():
    yield


def step(runs, n, sent=None):
    """One more step of some generator or coroutine that has been started."""
    if not runs:
        return None
    run = runs[n % len(runs)]
    try:
        return run.send(sent if getattr(run, "gi_suspended", False) else None)
    except StopIteration as stop:
        runs.remove(run)
        return stop.value
    except Stop:
        runs.remove(run)
        return None


async def drain(stream, log):
    async for item in stream:
        log.append(shape(item))
        put(item, 1, 5)


def finish(coroutine):
    while True:
        try:
            coroutine.send(None)
        except StopIteration as stop:
            return stop.value


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def name(self):
        return self.random.choice((*NAMES, *NAMES, "self"))

    def fresh(self):
        form = self.random.choice(FRESH)
        return form.format(x=self.name(), y=self.name()) if "{x}" in form else form

    def result(self):
        x, y = (f"anchored(ROOT[0], {self.name()})" for _ in range(2))
        return self.random.choice([x, x, f"({x}, 1, ([{y}],))", f"[{x}, {{0: {y}}}]"])

    def call(self, level, in_coroutine=False):
        x, y, n = self.random.choice(NAMES), self.name(), self.random.randrange(4)
        method = f"(({y}) if hasattr({y}, 'plain0') else self).{{}}{self.random.randrange(level)}"
        plain, generator, coroutine, context, stream, getter = map(method.format, KINDS)
        argument = self.name()
        wait = "await {}" if in_coroutine else "finish({})"
        return self.random.choice(
            [
                f"{x} = {plain}({argument})",
                f"with suppress(Stop): {x} = {plain}({argument})",
                f"{x} = {getter}",
                f"for {x} in {generator}({argument}): put({x}, {n}, {n})",
                f"with {context}({argument}) as {x}: put({x}, {n}, {n})",
                f"{x} = " + wait.format(f"{coroutine}({argument})"),
                wait.format(f"drain({stream}({argument}), LOG)"),
            ]
        )

    def statement(self, level, kind):
        x, y, z, n = self.random.choice(NAMES), self.name(), self.name(), self.random.randrange(4)
        field = self.random.choice("pqr")
        choices = [
            *[f"{x} = self.{field} = {self.fresh()}"] * 3,
            f"self.{field} = {self.fresh()}",
            f"{x} = {self.fresh()}",
            *[f"{x} = pick({y}, {n})", f"{x} = pick(self, {n})"] * 2,
            f"{x} = fetch({y}, {n})",
            *[f"put({y}, {n}, {z})", f"put({y}, {n}, {self.fresh()})"] * 2,
            *[f"put(pick(self, {n}), {self.random.randrange(4)}, {self.fresh()})"] * 2,
            f"drop({y}, {n})",
            f"drop(pick(self, {n}), {self.random.randrange(4)})",
            f"LOG.append(shape({y}, {z}, self))",
            f"LOG.append(shape(copy.deepcopy({y})))",
            f"with block(): put({y}, {n}, {z}); put(pick(self, {n}), {n}, {self.fresh()})",
            # A rollback covers only what is in the store, and `self` may be a new instance.
            f"undone(lambda: put(anchored(ROOT[0], pick(self, {n})), {n}, {self.fresh()}))",
        ]
        if level:
            choices += [self.call(level, kind in ("coroutine", "stream")) for _ in range(3)]
        if kind == "generator":
            choices += [f"{x} = yield {self.result()}"] * 4
        if kind == "stream":
            choices += [f"yield {self.result()}", "await pause()"] * 2
        if kind == "coroutine":
            choices += ["await pause()"] * 4
        if kind == "plain" and self.random.random() < 0.2:
            choices.append("raise Stop")
        return self.random.choice(choices)

    def method(self, level, kind):
        body = [self.statement(level, kind) for _ in range(self.random.randint(3, 9))]
        if kind in ("generator", "stream", "context"):
            body.insert(self.random.randint(1, len(body)), f"yield {self.result()}")
        body.append("LOG.append(shape(a, b, c, self))")
        if kind != "stream":
            body.append(f"return {self.result()}")
        head = f"def {kind}{level}(self, a=None):"
        head = f"async {head}" if kind in ("coroutine", "stream") else head
        marks = {"context": ["@contextmanager"], "property": ["@property"]}.get(kind, [])
        return [*marks, head, *indent(["b = c = self", *body])]

    def action(self):
        x, y, n = self.random.choice(NAMES), self.name(), self.random.randrange(4)
        kind = self.random.choice(["generator", "coroutine"])
        start = f"runs.append(self.{kind}{self.random.randrange(LEVELS)}({y}))"
        return self.random.choice(
            [
                *(self.call(LEVELS) for _ in range(4)),
                start,
                *[f"{x} = step(runs, {n}, {y})"] * 3,
                f"{x} = pick({y}, {n})",
                f"put({y}, {n}, {self.random.choice(['[]', '{}', '8', self.name()])})",
                f"drop({y}, {n})",
            ]
        )

    def program(self):
        lines = []
        for name, first in CLASSES.items():
            lines += [f"class {name}:", *indent([first or "pass"])]
            for level in range(LEVELS):
                for kind in KINDS:
                    if "(" not in name or self.random.random() < 0.5:
                        lines += indent(self.method(level, kind))
        lines += ["def main(self):", *indent(["a = b = c = self", "runs = []"])]
        for _ in range(12):
            lines += indent(["try:", *indent([self.action()]), "except Stop: pass"])
            lines += indent(["LOG.append(shape(a, b, c, self))", *map(self.keep, NAMES)])
        lines += indent(["while runs: step(runs, 0)", "LOG.append(shape(self))"])
        return "\n".join(lines)

    def keep(self, name):
        return f"{name} = anchored(self, pick({name}, 0) if type({name}) is tuple else {name})"


def indent(lines):
    return [f"    {line}" for line in lines]


def run(source, place, block=None):
    """The log of a program, whose root is what `place` makes of a new instance.

    Without a `block`, what would be rolled back is not done.
    """

    def undone(change):
        if block:
            with contextlib.suppress(Stop), block():
                change()
                raise Stop

    scope = globals() | {
        "__name__": "generated",
        "block": block or contextlib.nullcontext,
        "undone": undone,
        "LOG": [],
        "ROOT": [],
        "Space": types.SimpleNamespace,
        "contextmanager": contextlib.contextmanager,
        "suppress": contextlib.suppress,
        "copy": copy,
        **{name: getattr(collections, name) for name in ("deque", "OrderedDict", "defaultdict")},
    }
    exec(source, scope)
    scope["ROOT"].append(place(scope["Loose"]()))
    scope["main"](scope["ROOT"][0])
    return scope["LOG"]

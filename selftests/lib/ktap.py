# SPDX-License-Identifier: GPL-2.0
"""Test cases, their fixtures and checks, and KTAP output."""

import fnmatch
import itertools
import os
import signal
import sys
import time

from . import env

KSFT_PASS, KSFT_FAIL, KSFT_SKIP = 0, 1, 4

_broken = set()


class Failure(Exception):
    pass


class Skip(Exception):
    pass


def note(text):
    for line in str(text).splitlines():
        print("# " + line, flush=True)


def check(condition, message):
    if not condition:
        raise Failure(message)


def _short(value):
    text = value.hex() if isinstance(value, bytes) else repr(value)
    return text if len(text) < 4000 else text[:4000] + "..."


def equal(got, expected, what="value"):
    if got != expected:
        raise Failure(f"{what}:\n  got      {_short(got)}\n  expected {_short(expected)}")


def wait(probe, what, timeout=env.DEADLINE):
    """Polls until probe() is true and returns its value. `what` may be a function."""
    deadline = time.monotonic() + timeout
    pause = 0.02 if env.IN_VM else 0.002
    while True:
        late = time.monotonic() > deadline
        value = probe()
        if value:
            return value
        if late:
            raise Failure(f"timed out waiting for {what() if callable(what) else what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.4 if env.IN_VM else 0.1)


def wait_equal(probe, expected, what="value", timeout=env.DEADLINE):
    got = None

    def matches():
        nonlocal got
        got = probe()
        return got == expected

    wait(matches, lambda: f"{what}:\n  got      {_short(got)}\n  expected {_short(expected)}",
         timeout)


def shared(path):
    """The path of a file in ../shared; skips the case without it."""
    full = os.path.join(env.SHARED, path)
    if not os.path.exists(full):
        raise Skip(f"../shared/{path} is absent")
    return full


def _explain(error):
    import traceback

    frames = [frame for frame in traceback.extract_tb(error.__traceback__)
              if not frame.filename.endswith("ktap.py")]
    note("".join(traceback.format_list(frames)) + f"{type(error).__name__}: {error}")


class Scope:
    """Owns what is made inside `with scope:`, and undoes it in reverse order on leaving."""

    stack = []

    def __init__(self):
        self.cleanups = []
        self.reports = []

    def run(self, function, **args):
        Scope.stack.append(self)
        try:
            return function(**args)
        finally:
            Scope.stack.pop()

    def close(self, failed=False):
        """Returns whether all went well, before and while cleaning up."""
        while True:
            while failed and self.reports:
                self._attempt(self.reports.pop(0))
            if not self.cleanups:
                return not failed
            failed |= not self._attempt(self.cleanups.pop())

    def _attempt(self, action):
        try:
            self.run(action)
            return True
        except Exception as error:
            _explain(error)
            return False

    def __enter__(self):
        Scope.stack.append(self)
        return self

    def __exit__(self, kind, error, trace):
        Scope.stack.pop()
        check(self.close(isinstance(error, Exception)) or kind, "cleaning up failed")


def defer(function, *args):
    """Calls function(*args) when the case, or the fixture being built, ends."""
    Scope.stack[-1].cleanups.append(lambda: function(*args))


def on_failure(function):
    """Calls function() before the clean-up if the case fails, to note() what may explain it."""
    Scope.stack[-1].reports.append(function)


def cases(**choices):
    """One case for each combination: @cases(family=(4, 6)). `engine` narrows MRH_ENGINES."""
    def mark(function):
        function.choices = {**getattr(function, "choices", {}), **choices}
        return function
    return mark


def host_only(function):
    function.omit = env.IN_VM
    return function


def vm_only(function):
    function.omit = not env.IN_VM
    return function


def fixture(function):
    """Its value goes to each case with a parameter of its name. Cases in a row share one."""
    function.is_fixture = True
    return function


def _parameters(function):
    code = function.__code__
    return code.co_varnames[:code.co_argcount]


class _Case:
    def __init__(self, function, fixtures, engine, args):
        self.function, self.fixtures, self.engine, self.args = function, fixtures, engine, args
        words = [engine, function.__name__.removeprefix("test_"), *args.values()]
        self.name = ".".join(str(word) for word in words if word is not None)

    def call(self, scope, function, values):
        known = {"engine": self.engine, **values}
        return scope.run(function, **{name: known[name] for name in _parameters(function)})

    def keys(self):
        return [(f, self.engine if "engine" in _parameters(f) else None) for f in self.fixtures]


def _expand(function, names):
    choices = dict(getattr(function, "choices", {}))
    fixtures = [names[name] for name in _parameters(function)
                if hasattr(names.get(name), "is_fixture")]
    engines = [None]
    if "engine" in choices or any("engine" in _parameters(f) for f in [function, *fixtures]):
        allowed = choices.pop("engine", env.ENGINES)
        engines = [engine for engine in env.ENGINES if engine in allowed]
    for engine, *values in itertools.product(engines, *choices.values()):
        yield _Case(function, fixtures, engine, dict(zip(choices, values)))


def _collect(names, patterns):
    found = [case for name, function in names.items()
             if name.startswith("test_") and not getattr(function, "omit", False)
             for case in _expand(function, names)]
    found.sort(key=lambda case: [None, *env.ENGINES].index(case.engine))
    return [case for case in found
            if not patterns or any(fnmatch.fnmatch(case.name, f"*{p}*") for p in patterns)]


def _build(case, key, live):
    """A fixture that cannot be built is tried once, or its cases would each wait it out."""
    check(key not in _broken, f"the fixture {key[0].__name__} failed before")
    live[key] = [Scope(), None]
    try:
        live[key][1] = case.call(live[key][0], key[0], {})
    except Failure:
        _broken.add(key)
        raise


def _run(case, live, following):
    """Returns whether it passed and why it skipped. `live` maps fixtures to (scope, value)."""
    scope, ok, skipped = Scope(), False, None
    try:
        for key in case.keys():
            if key not in live:
                _build(case, key, live)
        values = {key[0].__name__: value for key, (_, value) in live.items()}
        case.call(scope, case.function, {**values, **case.args})
        ok = True
    except Skip as reason:
        ok, skipped = True, str(reason)
    except Exception as error:
        _explain(error)
    finally:
        ok = scope.close(not ok)
        # A failed case may have left a fixture in any state.
        for key in reversed(list(live)):
            if not ok or live[key][1] is None or key not in following:
                ok = live.pop(key)[0].close(not ok)
    return ok, skipped


def main(names, root=True):
    """Runs the test_* functions in `names`, or those that match an argument; -l lists them."""
    patterns = [word for word in sys.argv[1:] if word != "-l"]
    todo = _collect(names, patterns)
    if "-l" in sys.argv:
        print("\n".join(case.name for case in todo))
        sys.exit(KSFT_PASS)
    if patterns and not todo:
        sys.exit("no case matches; -l lists them")
    if root and os.geteuid():
        sys.exit("this test makes network namespaces; run it as root")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(f"KTAP version 1\n1..{len(todo)}", flush=True)
    live, failures, skips = {}, 0, 0
    for number, case in enumerate(todo, 1):
        start = time.monotonic()
        ok, skipped = _run(case, live, todo[number].keys() if number < len(todo) else [])
        failures += not ok
        skips += ok and skipped is not None
        remark = f"SKIP {skipped}" if ok and skipped else f"{time.monotonic() - start:.1f} s"
        print(f"{'ok' if ok else 'not ok'} {number} {case.name} # {remark}", flush=True)
    note(f"Totals: pass:{len(todo) - failures - skips} fail:{failures} skip:{skips}")
    sys.exit(KSFT_FAIL if failures else KSFT_SKIP if skips and skips == len(todo) else KSFT_PASS)

"""The public functions and classes, and the examples in their docstrings."""

import doctest
import inspect
import pkgutil
from importlib import import_module

_PACKAGES = ["", ".blocks", ".design", ".identify", ".lti", ".replay"]
_FOR_PLUGINS = [
    "looprig_drivers.conformance.Conformance",
    "looprig_drivers.conformance.InstrumentConformance",
    "looprig_sims.emulators.Emulator",
    "looprig_sims.emulators.Responder",
]


def public_names():
    modules = [import_module(f"looprig{package}") for package in _PACKAGES]
    names = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    return [name for name in names + _FOR_PLUGINS if callable(pkgutil.resolve_name(name))]


def methods_with_examples():
    return [
        f"{name}.{member}"
        for name in public_names()
        if inspect.isclass(owner := pkgutil.resolve_name(name))
        for member in vars(owner)
        if not member.startswith("_") and ">>>" in (getattr(owner, member).__doc__ or "")
    ]


def assert_example_runs(name):
    """It starts with no names defined, as it would at a user's prompt."""
    docstring = inspect.cleandoc(pkgutil.resolve_name(name).__doc__ or "")
    assert docstring.partition(">>>")[0], f"{name} has no description"
    example = doctest.DocTestParser().get_doctest(docstring, {"__name__": "user"}, name, None, 0)
    assert any(line.want for line in example.examples), f"{name} has no example with a result"
    assert "+SKIP" not in docstring
    report = []
    assert not doctest.DocTestRunner(verbose=False).run(example, out=report.append).failed, report

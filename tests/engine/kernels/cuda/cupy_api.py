"""What the installed CuPy offers, found without a device."""

import ast
import inspect
import re
from functools import cache

import cupy


@cache
def signature(path):
    """Of a function such as "linalg.cholesky" or "ndarray.sum". Raises AttributeError if CuPy lacks it."""
    function = cupy
    for name in path.split("."):
        function = getattr(function, name)
    if inspect.isfunction(function):
        return inspect.signature(function)
    # Compiled functions and ufuncs state their parameters on the first line of the docstring.
    stated = re.match(r"[\w.]+\((.*)\)", function.__doc__.strip())[1].replace("\\*", "*")
    untyped = re.sub(r"(^|, )\w+ (?=\w)", r"\1", stated)
    return _parse(ast.parse(f"def f({untyped}): pass").body[0])


def _parse(definition):
    kind, given = inspect.Parameter, definition.args
    positional = [(a.arg, kind.POSITIONAL_ONLY) for a in given.posonlyargs]
    positional += [(a.arg, kind.POSITIONAL_OR_KEYWORD) for a in given.args]
    required = len(positional) - len(given.defaults)
    parameters = [kind(*p, default=kind.empty if i < required else None) for i, p in enumerate(positional)]
    if given.vararg:
        parameters.append(kind(given.vararg.arg, kind.VAR_POSITIONAL))
    return inspect.Signature(
        parameters + [kind(a.arg, kind.KEYWORD_ONLY, default=None) for a in given.kwonlyargs]
    )

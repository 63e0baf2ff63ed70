"""What a release's manual showed is still offered. test_install builds its C++ program."""

import ast
import inspect
import re

import pytest
from conftest import ROOT, spu

RELEASES = sorted((ROOT / "tests/interface").iterdir())


def signatures():
    """For each function and class of the stubs, what it takes."""
    found = {}
    package = ROOT / "tools/python/spukit"
    for outer in [node for name in ("_core.pyi", "_results.py")
                  for node in ast.parse((package / name).read_text()).body]:
        is_class = isinstance(outer, ast.ClassDef)
        if is_class:
            found[outer.name] = None
        for node in outer.body if is_class else [outer]:
            if isinstance(node, ast.FunctionDef) and is_class and node.name != "__init__":
                found[f"{outer.name}.{node.name}"] = None
            elif isinstance(node, ast.FunctionDef):
                node.args.args = node.args.args[is_class:]
                for argument in node.args.args + node.args.kwonlyargs:
                    argument.annotation = None
                found[outer.name] = inspect.signature(eval(f"lambda {ast.unparse(node.args)}: 0"))
    return found


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_command_and_flag_is_kept(release):
    common = spu("help").stdout
    for line in (release / "flags.txt").read_text().splitlines():
        command, flags = line.split(":")
        text = common + spu("help", *command.split()).stdout
        offered = re.findall(r"^  (?:-o, )?(--[\w-]+)", text, re.MULTILINE)
        assert set(flags.split()) <= set(offered), command


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_python_call_is_kept(release):
    """calls.txt has bare names, and calls in which "_" is a positional argument."""
    today = signatures()
    for call in (release / "calls.txt").read_text().split():
        name, bracket, rest = call.partition("(")
        assert name in today
        words = re.findall(r"[^,)]+", rest)
        if bracket:
            today[name].bind(*[word for word in words if word == "_"],
                             **{word[:-1]: 0 for word in words if word != "_"})

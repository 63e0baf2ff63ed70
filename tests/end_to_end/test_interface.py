"""What a release offered is still offered. test_install builds each release's C++ program."""

import ast
import re

import pytest
from conftest import ROOT, spu

RELEASES = sorted((ROOT / "tests/interface").iterdir())


def parameters(stubs):
    """For each function and method, its positional parameters, its keywords, and those it needs."""
    found = {}
    for outer in ast.parse(stubs.read_text()).body:
        for node in outer.body if isinstance(outer, ast.ClassDef) else [outer]:
            if isinstance(node, ast.FunctionDef):
                given = node.args
                ordered = [one.arg for one in given.args]
                needed = ordered[:len(ordered) - len(given.defaults)] + [
                    one.arg for one, default in zip(given.kwonlyargs, given.kw_defaults)
                    if default is None]
                keywords = {one.arg for one in given.kwonlyargs}
                found[outer.name, node.name] = ordered, keywords, needed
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
    today = parameters(ROOT / "tools/python/spukit/_core.pyi")
    for name, (ordered, keywords, needed) in parameters(release / "module.pyi").items():
        now_ordered, now_keywords, now_needed = today[name]
        assert now_ordered[:len(ordered)] == ordered, name
        assert keywords <= now_keywords | set(now_ordered) and set(now_needed) <= set(needed), name

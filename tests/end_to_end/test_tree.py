"""What the repository generates or promises is true of it."""

import re
import shlex
from pathlib import Path

import pytest
from conftest import DATA, ROOT, run, spu

GENERATED = {
    "docs/commands.md": ["help", "--markdown"],
    "data/nominal.json": ["device", "new"],
    "data/published.json": ["device", "new", "--from", "published"],
    "netlists/examples/published.cir": ["netlist", "published", "--setting",
                                        DATA / "settings/all-plus.json"],
    "netlists/examples/leaky.cir": ["netlist", ROOT / "examples/leaky_device.json", "--setting",
                                    DATA / "settings/three-cells.json"],
}


@pytest.mark.parametrize("name", GENERATED)
def test_generated_files_are_current(name):
    words = GENERATED[name]
    remedy = f"spu {shlex.join(map(str, words))} > {name}"
    assert (ROOT / name).read_text() == spu(*words).stdout, remedy


def test_a_folder_includes_only_the_libraries_that_it_links():
    lists = "".join(path.read_text() for path in ROOT.glob("[sft]*/**/CMakeLists.txt"))
    uses = {name: (words or "").split() for name, words in re.findall(
        r"spu_library\((\w+) \S+?(?: USES ([a-z ]+?))?(?: EXTERNAL[^)]*)?\)", lists)}
    assert len(uses) == 16
    for name in uses:
        allowed = [name]
        for library in allowed:
            allowed += uses[library]
        folder = next(f for f in (ROOT / "src/spu" / name, ROOT / "tools" / name, ROOT / name)
                      if f.exists())
        for path in [*folder.glob("*.cpp"), *folder.glob("*.h")]:
            assert set(re.findall(r'#include "(?:\w+/)?(\w+)/', path.read_text())) <= set(allowed)


def test_the_examples_in_the_help_work():
    Path("data").symlink_to(DATA)
    spu("characterize", "nominal", "--board", "published", "-o", "first")
    Path("fitted.json").symlink_to("first/fitted.json")
    examples = dict(re.findall(r"## spu ([\w ]+)\n.*?Example:\n  ([^\n]+)",
                               spu("help", "--markdown").stdout, re.DOTALL))
    # These need a lab's files, or take long and have tests of their own.
    for name in ("acquire", "import", "inspect", "compare", "characterize", "reproduce", "sweep",
                 "design"):
        del examples[name]
    for example in examples.values():
        run("bash", "-c", example)


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name}: {link}"

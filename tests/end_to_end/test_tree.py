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
    folders, uses = {}, {}
    for lists in ROOT.glob("[sft]*/**/CMakeLists.txt"):
        for name, folder, words in re.findall(
                r"spu_library\((\w+) ([\w/]+)(?:\s+USES ([a-z_ ]+?))?(?:\s+EXTERNAL[^)]*)?\)",
                lists.read_text()):
            folders[name], uses[name] = lists.parent / folder, words.split()
    assert {*ROOT.glob("src/spu/*/*.cpp"), *ROOT.glob("fitting/**/*.cpp")} <= {
        path for folder in [*folders.values(), ROOT / "src/spu/elements"]
        for path in folder.glob("*.cpp")}
    for name, folder in folders.items():
        allowed = [name]
        for library in allowed:
            allowed += [used for used in uses[library] if used not in allowed]
        reachable = {folders[library] for library in allowed}
        for path in [*folder.glob("*.cpp"), *folder.glob("*.h")]:
            for included in re.findall(r'#include "((?:spu|fitting|tools)/.+)/', path.read_text()):
                assert {ROOT / included, ROOT / "src" / included} & reachable, (path, included)


def test_the_core_of_the_fit_and_its_data_know_of_no_device():
    paths = [*ROOT.glob("fitting/core/*.*"), *ROOT.glob("fitting/data/*/*.*")]
    assert len(paths) > 40
    for path in paths:
        assert not re.search(r"\bDevice|board/device\.h|system/lowering\.h|fitting/device/",
                             path.read_text()), path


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

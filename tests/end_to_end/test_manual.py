"""The walk-throughs' commands work, as they stand. With SPUKIT_RENEW_PICTURES set, the pictures of
those pages are taken anew from the reports that the commands write."""

import os
import re
import sys
from pathlib import Path

import pytest
from conftest import DATA, ROOT, run

PICTURES = {"start-recording": [("noise", "noise.html", "The whole spectrum"),
                                ("sweep", "sweep.html", "S11: size")],
            "start-netlist": [("circuit", "fit.html", "b: spectrum")],
            "start-board": [("response", "out/report.html", "Cell 3: size")],
            "nonlinear": [("well", "fit.html", "a: histogram")]}


@pytest.mark.parametrize("page", PICTURES)
def test_a_walk_through(page):
    Path("data").symlink_to(DATA)
    Path("examples").symlink_to(ROOT / "examples")
    text = (ROOT / f"docs/{page}.md").read_text()
    commands = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).replace("\\\n", "")
    assert commands.count("spu ") >= 5
    for command in commands.splitlines():
        said = run("bash", "-c", command.replace("python3", sys.executable),
                   status=3 if command.endswith("# exits with 3") else 0).stdout
        # The fit's errors, and a million samples with some 5,000 hops, each leave about 0.01.
        for line in said.splitlines()[1:] if "boltzmann" in command else []:
            assert float(line.split()[-2]) == pytest.approx(float(line.split()[-1]), abs=0.04)
    for name, report, title in PICTURES[page]:
        picture = re.search(f'<svg[^>]* aria-label="{title}".*?</svg>', Path(report).read_text())
        assert picture and f"pictures/{name}.svg" in text
        if os.environ.get("SPUKIT_RENEW_PICTURES"):
            (ROOT / f"docs/pictures/{name}.svg").write_text(
                picture[0].replace("<svg", '<svg width="560"', 1) + "\n")


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for path, heading in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if heading:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
                                   for title in titles], f"{page.name}: {path}#{heading}"

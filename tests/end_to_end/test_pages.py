"""Every kind of page, opened in headless Chromium."""

import html
import json
import os
import re
import shutil
from pathlib import Path

from conftest import DATA, ROOT, answer, run, save, small_board, spu

# Loads the page into a frame as narrow as a phone, and reports what it finds there.
PROBE = """<body><pre></pre><iframe src="{page}" width="360" onload="
  const page = this.contentDocument;
  document.querySelector('pre').textContent = JSON.stringify({{
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    first: page.querySelector('h1 + p').className,
    plots: [...page.querySelectorAll('svg')].filter(svg => svg.clientHeight > 50).length,
    links: page.querySelectorAll('a[download$=svg][href^=blob]').length,
    loads: this.contentWindow.performance.getEntriesByType('resource').length,
    scripts: page.scripts.length}})"></iframe>"""


def look(page):
    probe = Path(save("probe.html", PROBE.format(page=page))).resolve()
    dom = run(shutil.which("chromium"), "--headless", "--disable-gpu", "--disable-quic",
              "--no-first-run", "--disable-background-networking", "--disable-component-update",
              "--disable-sync", *(["--no-sandbox"] if os.geteuid() == 0 else []),
              f"--user-data-dir={probe.parent / 'profile'}", "--allow-file-access-from-files",
              "--dump-dom", probe.as_uri()).stdout
    found = json.loads(html.unescape(re.search("<pre>(.*)</pre>", dom)[1]))
    assert found["overflow"] == 0 and found["loads"] == 0 and found["scripts"] == 1, page
    assert found["first"].startswith("verdict") and found["links"] == found["plots"], page
    return found["plots"], found["first"].endswith("good")


def test_the_page_of_a_locked_fit_has_responses_and_flaws():
    spu("device", "new", "--cells", 3, "--noise", "lfsr", "-o", "design.json")
    spu("device", "new", "--from", "design.json", "--scatter", "--flaws", "all", "-o", "board.json")
    said = spu("characterize", "design.json", "--board", "board.json", "-o", "out").stdout
    assert "the ADC has a clock of its own" in said and "AC coupled" in said
    # A fit of spectra has 17 plots and 5 budgets. Each cell, and the couplers of each but the last,
    # add three plots.
    assert look("out/report.html") == (17 + 5 + 3 * 3 + 2 * 3, True)
    page = Path("out/report.html").read_text()
    assert all(words in page for words in ("Q at bank 3", "switch2_R", "crosstalk a to b"))
    unlocked = spu("fit", "out/fit-run", "--nominal", "design.json", "--no-lock", "--json",
                   status=3)
    assert "locked" not in json.loads(unlocked.stdout)


def test_pages_of_a_board():
    small_board()
    spu("device", "new", "--from", "small.json", "--name", "<script>x</script>", "-o", "odd.json")
    spu("characterize", "odd.json", "--board", "board.json", "-o", "out")
    assert look("out/report.html") == (17 + 5, True)
    spu("plan", "small.json", "--for", "diagnose", "--exhaustive", "-o", "scan.json")
    spu("simulate", "board.json", "--plan", "scan.json", "--fault", "coupler-open:coupler0-1", "-o",
        "run")
    spu("diagnose", "run", "--nominal", "small.json", "--report", "d.html", status=3)
    assert look("d.html") == (10, False)
    spu("psd", "run", "-o", "p.csv", "--report", "p.html")
    assert look("p.html") == (3, True)
    spu("fit", "p.csv", "--channel", 2, "--report", "f.html")
    assert look("f.html") == (2 + 2, True)
    spu("invert", "--ideal", "--matrix", DATA / "matrices/grid36.mtx", "--samples", "10k", "-o",
        "i.csv", "--report", "i.html")
    assert look("i.html") == (4, True)


def test_pages_of_a_circuit():
    spu("simulate", ROOT / "examples/sampler.json", "--samples", "100k", "-o", "run")
    spu("fit", "run", "--nominal", ROOT / "examples/sampler.cir", "--probe", "a", "--probe", "b",
        "-o", "fitted.json", "--report", "fit.html")
    assert look("fit.html") == (8 + 8, True)
    spu("device", "show", "fitted.json", "--report", "show.html")
    assert look("show.html") == (3 + 8, True)


def test_the_papers_experiments():
    verdicts = answer("reproduce", "-o", "paper")["verdicts"]
    assert len(list(Path("paper").glob("*.csv"))) == 11
    page = html.unescape(Path("paper/report.html").read_text())
    assert len(verdicts) == 11 and all(one["rule"] in page for one in verdicts.values())
    assert look("paper/report.html")[0] > 30

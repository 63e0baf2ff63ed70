"""The README's figures, which are taken from those that the benchmarks wrote into the manual."""

import re

from renew import BLOCK, PAGES

FIGURES = "\n".join(text for page in PAGES[:-1] for _, text in BLOCK.findall(page.read_text()))


def cells(start: str) -> list[str]:
    """The rest of the one row that starts so."""
    [found] = re.findall(rf"^\| {re.escape(start)}[^|]*\| (.*) \|$", FIGURES, re.MULTILINE)
    return str(found).split(" | ")


def main() -> None:
    _, error, _, covered, _ = cells("8 cells, 0.1 s")
    accepted, _, all_covered, *_ = cells("All five kinds")
    print(f"""| What | Figure |
| --- | --- |
| [Measuring a board](docs/bench.md#figures) of 8 cells with a bench's flaws, from 0.1 s of \
samples and one known capacitor | L, R and C are {error} off at the median, and {covered} of the \
95% intervals cover |
| [Inverting 8 × 8](docs/bench.md#figures) on those boards, from 4 M samples | \
{cells("An 8 × 8 inverse on the boards")[0]} |
| [Finding the one fault](docs/bench.md#figures) of a flawed board of 4 cells | \
{cells("Boards of 4 cells with one fault")[0]} |
| [Error bars](docs/errors.md#figures) of five kinds of fit, with parts and bench anywhere within \
their tolerances | {accepted} fits are accepted, and {all_covered} intervals cover |
| [Finding a netlist's broken part](docs/programmable.md#figures), among those that its probes \
can show | {cells("One planted fault")[0]} |""")


if __name__ == "__main__":
    main()

"""How results show themselves in a terminal and in a notebook, and how they go into pandas."""

from collections.abc import Callable, Iterator, Mapping
from html import escape
from typing import Any

import numpy as np

Show = Callable[[bool], str]
"""Gives a result as text, or for True as HTML."""
FAILING = {"reached": False, "acceptable": False, "explained": False, "converged": False}
"""What a result's keys say when it is not to be relied on."""
LONGEST_LIST = 8


def is_estimate(value: object) -> bool:
    return isinstance(value, Mapping) and {"value", "sigma"} <= value.keys()


def estimates(content: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    for key, value in content.items():
        if is_estimate(value):
            yield key, value
        elif key in ("parameters", "derived"):
            yield from ((one["name"], one) for one in value)


def frame_of_values(content: Mapping[str, Any]) -> Any:
    """A row for each value, with its sigma and then a column for each source in the budgets."""
    import pandas
    rows = {name: {"value": one["value"], "sigma": one["sigma"]}
            | {line["source"]: line["sigma"] for line in one.get("budget", [])}
            for name, one in estimates(content)}
    return pandas.DataFrame(list(rows.values()), pandas.Index(list(rows), name="name")).fillna(0.0)


def in_short(value: Any) -> str:
    if is_estimate(value):
        return f"{value['value']:.6g} ± {value['sigma']:.2g}"
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=4, threshold=64, suppress_small=True)
    if isinstance(value, (list, dict)) and len(repr(value)) > 12 * LONGEST_LIST:
        return f"{type(value).__name__} of {len(value)}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


class Result(dict[str, Any]):
    """A dict with the keys of the command's --json. It prints as the command's text, and shows as
    the report in a notebook. It is pickled and copied as a plain dict."""

    def __init__(self, content: Mapping[str, Any], show: Show | None = None) -> None:
        super().__init__(content)
        self._show = show

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def _verdict(self) -> str:
        doubts = [f"not {key}" for key, bad in FAILING.items() if self.get(key) is bad]
        doubts += ["swamped by its error"] * bool(self.get("swamped"))
        return f"Do not rely on this: it is {' and '.join(doubts)}.\n" if doubts else ""

    def __repr__(self) -> str:
        if self._show:
            return self._show(False).rstrip()
        width = max(map(len, self), default=0) + 2
        return self._verdict() + "\n".join(
            key.ljust(width) + in_short(value).replace("\n", "\n" + " " * width)
            for key, value in self.items())

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        if self._show:
            return self._show(True)
        rows = "".join(f'<tr><th>{escape(key)}</th><td style="text-align: left"><pre>'
                       f"{escape(in_short(value))}</pre></td></tr>" for key, value in self.items())
        return f"<p><b>{escape(self._verdict())}</b></p><table>{rows}</table>"

    def to_pandas(self) -> Any:
        """A fit's values with their budgets, a diagnosis's faults, a noise budget's volts, or the
        vectors of an answer, which for a matrix are its entries."""
        import pandas
        if "faults" in self:
            return pandas.DataFrame(self["faults"])
        if "contributors" in self:
            return pandas.DataFrame(self["rms_v"], self["channels"], self["contributors"])
        arrays = {key: value for key, value in self.items() if isinstance(value, np.ndarray)}
        if not arrays:
            return frame_of_values(self)
        shape = next(iter(arrays.values())).shape
        if len(arrays) == 1 and len(shape) == 2:
            return pandas.DataFrame(*arrays.values())
        return pandas.DataFrame(
            {key: value.ravel() for key, value in arrays.items() if value.shape == shape},
            pandas.MultiIndex.from_product(map(range, shape)) if len(shape) > 1 else None)

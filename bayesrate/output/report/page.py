"""What a report is made of, and its HTML. Every text is escaped, so no block can carry markup."""

import base64
import io
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure

_LARGEST_SVG = 250_000
_FONTS = "Inter, system-ui, -apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Note:
    """Small print."""

    text: str


@dataclass(frozen=True)
class HtmlTable:
    """Cells that are text already. The index is not shown, and rows beyond `most` are counted instead."""

    frame: pd.DataFrame
    caption: str = ""
    most: int = 40
    words: Collection[str] = ()
    """The columns besides the first that hold words, and are set to the left."""
    marked: Sequence[bool] = ()
    """The rows that call for attention."""


@dataclass(frozen=True)
class Chart:
    figure: Figure
    description: str
    """For those who cannot see it."""

    @property
    def address(self) -> str:
        """The picture itself, as a data address: SVG, or PNG if that would be large."""
        kind, picture = "svg+xml", self._saved("svg", metadata=dict.fromkeys(("Date", "Creator", "Type")))
        if len(picture) > _LARGEST_SVG:
            kind, picture = "png", self._saved("png")
        else:
            text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", picture.decode())
            picture = re.sub(r"""(<text style="[^"]*font-family:)[^;"]*""", rf"\1 {_FONTS}", text).encode()
        return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"

    def _saved(self, kind: str, **options: Any) -> bytes:
        buffer = io.BytesIO()
        with rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayesrate"}), warnings.catch_warnings():
            if kind == "svg":  # The browser draws the text, with fonts of its own.
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            self.figure.savefig(buffer, format=kind, dpi=170, **options)
        return buffer.getvalue()


type Content = str | Heading | Note | HtmlTable | Chart


@dataclass(frozen=True)
class Section:
    """A part of the report. A block that is a string is a paragraph."""

    name: str
    title: str = ""
    blocks: Sequence[Content] = ()
    headline: str = ""
    """The answer in a few words, on a card of the first screen."""
    tone: str = ""
    """ "good", "caution" or "bad" colours a card."""
    after: str | None = None
    """The name of the section that a new one follows."""


def render(**content: Any) -> str:
    environment = Environment(
        loader=PackageLoader("bayesrate.output.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("report.html").render(**content)

"""What a report is made of, and its HTML. Every text is escaped, so no content can carry markup."""

import base64
import io
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure

_LARGEST_SVG = 250_000
"""In bytes. A chart that would be larger goes in as a PNG."""
_PNG_DPI = 170
_FONTS = "Inter, system-ui, -apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"
"""Those of the style sheet."""
_FONTS_OF_TEXT = re.compile(r"""(<text style="[^"]*font-family:)[^;"]*""")
_NOT_ALLOWED_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


@dataclass(frozen=True)
class Heading:
    kind: ClassVar[str] = "heading"
    """How the template tells one sort of content from another."""

    text: str


@dataclass(frozen=True)
class Note:
    """Small print."""

    kind: ClassVar[str] = "note"

    text: str


@dataclass(frozen=True)
class Alert:
    """A paragraph that must not be missed."""

    kind: ClassVar[str] = "alert"

    text: str


@dataclass(frozen=True)
class HtmlTable:
    """Cells that are text already. The index is not shown, and rows beyond `most` are counted instead."""

    kind: ClassVar[str] = "table"

    frame: pd.DataFrame
    caption: str = ""
    most: int = 40
    words: Collection[str] = ()
    """The columns besides the first that hold words, and are set to the left."""
    marked: Sequence[bool] = ()
    """The rows that call for attention."""


@dataclass(frozen=True)
class Chart:
    kind: ClassVar[str] = "chart"

    figure: Figure
    description: str
    """For those who cannot see it."""

    @property
    def address(self) -> str:
        """The picture itself, as a data address: SVG, or PNG if that would be large."""
        svg = self._saved("svg", metadata={"Date": None, "Creator": None, "Type": None})
        if len(svg) > _LARGEST_SVG:
            return _data_address("image/png", self._saved("png"))
        markup = _NOT_ALLOWED_IN_XML.sub(" ", svg.decode())
        markup = _FONTS_OF_TEXT.sub(rf"\1 {_FONTS}", markup)
        return _data_address("image/svg+xml", markup.encode())

    def _saved(self, file_format: str, **options: Any) -> bytes:
        buffer = io.BytesIO()
        # Text stays text, and a fixed salt gives the SVG the same ids each time.
        with rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayesrate"}), warnings.catch_warnings():
            if file_format == "svg":  # The browser draws the text, with fonts of its own.
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            self.figure.savefig(buffer, format=file_format, dpi=_PNG_DPI, **options)
        return buffer.getvalue()


def _data_address(media_type: str, picture: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(picture).decode()}"


type Content = str | Heading | Note | Alert | HtmlTable | Chart


@dataclass(frozen=True)
class Section:
    """A part of the report. A block that is a string is a paragraph."""

    name: str
    title: str = ""
    blocks: Sequence[Content] = ()
    headline: str = ""
    """The answer in a few words, on a card of the first screen."""
    tone: str = ""
    """The colour of a card: "good", "caution" or "bad"."""
    after: str | None = None
    """The name of the section that a new one follows."""

    @property
    def is_empty(self) -> bool:
        """An empty section is left out of the report."""
        return not (self.blocks or self.headline)


def render(
    *, title: str, subtitle: str, banner: Sequence[str], places: Mapping[str, Sequence[Section]]
) -> str:
    """The whole page. `places` has the sections of its "cards", "opening", "body" and "appendix"."""
    environment = Environment(
        loader=PackageLoader("bayesrate.output.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = environment.get_template("report.html")
    return template.render(title=title, subtitle=subtitle, banner=banner, **places)

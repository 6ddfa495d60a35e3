"""A figure as PNG and as PDF, with what both have in common worked out once."""

import io
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fontTools import subset
from matplotlib import rc_context, rcParams
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, findfont, fontManager
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator, NullLocator

from trfcore.report.style import SETTINGS

_PNG_DPI, _PDF_DPI = 130, 200
_FONT = "DejaVu Sans"
#: ASCII, and the degree, plus-minus, square, times and minus signs.
_USUAL = {*range(0x20, 0x7F), 0xB0, 0xB1, 0xB2, 0xD7, 0x2212}


@contextmanager
def small_font() -> Iterator[None]:
    """Draw meanwhile with a copy of the font that has the usual characters only.

    Each PDF embeds the glyphs that it uses, and picking them from 6,000 takes longer than drawing.
    """
    options = subset.Options(layout_features=[], legacy_kern=True, glyph_names=True)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "latin.ttf")
        with subset.load_font(findfont(_FONT), options) as font:
            subsetter = subset.Subsetter(options)
            subsetter.populate(unicodes=_USUAL)
            subsetter.subset(font)
            font.save(path)
        # Matplotlib remembers the file of a name, so each copy needs its own.
        entry = FontEntry(fname=path, name=Path(folder).name, weight=400, size="scalable")
        fontManager.ttflist.append(entry)
        try:
            with rc_context({"font.family": entry.name}):
                yield
        finally:
            fontManager.ttflist.remove(entry)


def _fix_ticks(axis: Axis) -> None:
    """Matplotlib would find and format an axis's ticks anew some twenty times per figure."""
    locator, formatter = axis.get_major_locator(), axis.get_major_formatter()
    if axis.get_scale() != "linear" or isinstance(locator, FixedLocator | NullLocator):
        return
    places = locator()
    labels, (low, high) = formatter.format_ticks(list(places)), sorted(axis.get_view_interval())
    slack = 1e-10 * (high - low)
    shown = [i for i, place in enumerate(places) if low - slack <= place <= high + slack]
    fixed = FixedFormatter([labels[i] for i in shown])
    fixed.set_offset_string(formatter.get_offset())
    axis.set_major_locator(FixedLocator([places[i] for i in shown]))
    axis.set_major_formatter(fixed)


def _drawn(draw: Callable[[], Figure]) -> Figure:
    figure = draw()
    for axes in figure.axes:
        _fix_ticks(axes.xaxis)
        _fix_ticks(axes.yaxis)
    return figure


def _is_usual(figure: Figure) -> bool:
    letters = {letter for text in figure.findobj(Text) for letter in text.get_text()}
    return {ord(letter) for letter in letters - {"\n"}} <= _USUAL


def _lay_out(figure: Figure) -> None:
    """Place everything for good. A figure that still has a layout engine is drawn twice per file."""
    figure.set_dpi(_PNG_DPI)
    FigureCanvasAgg(figure)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def _fix_labels(figure: Figure) -> None:
    """Leave the axes' labels where the last drawing has put them."""
    for axes in figure.axes:
        to_axes = axes.transAxes.inverted()
        for axis in (axes.xaxis, axes.yaxis):
            place = axis.label.get_transform().transform(axis.label.get_position())
            axis.set_label_coords(*to_axes.transform(place))


def render(draw: Callable[[], Figure]) -> dict[str, bytes]:
    """The files' content, by their extension."""
    png, pdf = io.BytesIO(), io.BytesIO()
    with rc_context(SETTINGS):
        if not _is_usual(figure := _drawn(draw)):
            rcParams["font.family"] = _FONT
            figure = _drawn(draw)
        _lay_out(figure)
        figure.savefig(png, format="png", dpi=_PNG_DPI, pil_kwargs={"compress_level": 4})
        _fix_labels(figure)
        for axes in figure.axes:
            for image in axes.images:
                # A PDF then holds the image as it is, and leaves the scaling to its viewer.
                image.set_interpolation("none")
        figure.savefig(pdf, format="pdf", dpi=_PDF_DPI, metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}

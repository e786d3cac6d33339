"""A figure's texts: names in scripts that Matplotlib's own font lacks, such as Chinese, and text in an SVG."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text

from ccopf.errors import InputWarning, excerpt

POINTS, PIXELS = 72, 170  # to an inch: of an SVG, and of the parts that it holds as bitmaps


class AnyScriptFigure(Figure):
    """It draws a name in any installed font that has it. Failing that, an SVG leaves the name to its viewer's fonts."""

    _has_other_scripts = False
    _lacking = ""  # the characters that no installed font has
    _should_warn = True

    def find_fonts(self) -> None:
        """Call this once the figure has its texts."""
        for text in _texts(self):
            characters = set(text.get_text()) - {"\n"}
            if characters and (lacking := _lacking(characters, findfont(text.get_fontproperties()))):
                families, lacking = _installed_for(lacking)
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
                self._has_other_scripts = True
                self._lacking = "".join(sorted({*self._lacking, *filter(str.isprintable, lacking)}))

    def lay_out(self) -> None:
        """Fix the places of the axes, as they would be in an SVG."""
        if engine := self.get_layout_engine():
            with self._drawing(), matplotlib.rc_context({"savefig.format": "svg"}):
                engine.execute(self)
            self.set_layout_engine(None)

    def into_svg(self) -> str:
        """Its last use. `savefig` would draw the figure twice, and measure each text three times."""
        svg, (width, height) = io.StringIO(), self.get_size_inches()
        self.set_dpi(POINTS)
        self._should_warn = False
        for axis in (axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis) if not axis.get_label_text()):
            axis.set_label_coords(0.5, 0.5)  # spares the search for a place
        with matplotlib.rc_context({"svg.hashsalt": "ccopf", "svg.fonttype": "none", "svg.image_inline": True}):
            vectors = RendererSVG(POINTS * width, POINTS * height, svg, image_dpi=PIXELS, metadata={"Date": None})
            renderer: Any = MixedModeRenderer(self, width, height, PIXELS, vectors)
            vars(self.canvas)["get_renderer"] = lambda: renderer  # the layout asks for it
            self.draw(renderer)
            vectors.finalize()
        return svg.getvalue()

    def draw(self, renderer: Any) -> None:
        if self._lacking and self._should_warn and self.canvas.get_default_filetype() != "svg":
            self._should_warn = False
            warnings.warn(
                f"no font that Matplotlib knows has the characters {excerpt(self._lacking)}, so they show as boxes; "
                "save the figure as SVG, or install a font such as Noto Sans CJK and delete Matplotlib's font cache "
                f"in {matplotlib.get_cachedir()}",
                InputWarning,
                stacklevel=2,
            )
        with self._drawing():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with self._drawing():
            return super().get_tightbbox(*args, **kwargs)

    @contextmanager
    def _drawing(self) -> Iterator[None]:
        if not self._has_other_scripts:
            yield
            return
        # Matplotlib warns of each character that it lacks, and logs each font that has not quite the weight it wants.
        logger = logging.getLogger("matplotlib.font_manager")
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none"} if self._lacking else {}):
                warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from|Matplotlib currently does not support")
                yield
        finally:
            logger.setLevel(level)


def _texts(artist: Artist) -> Iterator[Text]:
    """As `findobj`, but for the ticks that are yet to be made: those hold only numbers, and are slow to make."""
    if isinstance(artist, Text):
        yield artist
    for child in [artist.label, *artist.majorTicks] if isinstance(artist, Axis) else artist.get_children():
        yield from _texts(child)


def _lacking(characters: set[str], path: str) -> set[str]:
    font = get_font(path)
    return {character for character in characters if not font.get_char_index(ord(character))}


def _installed_for(characters: set[str]) -> tuple[list[str], set[str]]:
    """Families that have these characters between them, and the characters that none has."""
    # Matplotlib's other fonts are for mathematics, and a font of last resort has only a box for each character.
    own = Path(matplotlib.get_data_path())
    paths = {
        font.name: font.fname
        for font in fontManager.ttflist
        if not Path(font.fname).is_relative_to(own) and "lastresort" not in font.name.lower().replace(" ", "")
    }
    families = []
    for name in sorted(paths, key=lambda name: ("Sans" not in name, name)):
        with suppress(OSError, RuntimeError):  # a font that was removed, or that FreeType cannot read
            if (left := _lacking(characters, paths[name])) != characters:
                families.append(name)
                characters = left
        if not characters:
            break
    return families, characters

"""Captioned, coloured maps for TensorBoard."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

PICTURE_DAYS = 6
_SIDE = 120  # pixels, that a small map is magnified to
_LARGEST_SIDE = 360  # and that a large one is thinned to
_GAP, _LINE, _BAR = 4, 20, 12  # pixels: between maps, of a line of text, and across a colour bar
_SCALE_WIDTH = 70  # pixels for the colour bars and their numbers
_NO_VALUE = "0.75"  # grey


@dataclass(frozen=True)
class Picture:
    """Rows of (column, y, x) maps by their captions, with NaN for gaps. The rows of `fields` share one colour scale."""

    title: str
    columns: list[str]
    fields: dict[str, Tensor]
    differences: dict[str, Tensor] = field(default_factory=dict)  # these have a scale of their own, about zero
    is_rain: bool = False

    def drawn(self) -> np.ndarray:
        """(y, x, colour), in bytes. Matplotlib's figures would take longer than the steps between validations."""
        from matplotlib import colormaps, font_manager
        from PIL import Image, ImageDraw, ImageFont
        from torchvision.utils import make_grid

        rows = {caption: maps.float().cpu() for caption, maps in (self.fields | self.differences).items()}
        low, high = _limits([rows[caption] for caption in self.fields])
        strips = {}
        for caption, maps in rows.items():
            if caption in self.fields:
                ends, palette = (low, high), "YlGnBu" if self.is_rain else "viridis"
            else:
                _, largest = _limits([maps.abs()])
                ends, palette = (-largest, largest), "BrBG" if self.is_rain else "RdBu_r"
            colours = colormaps[palette].with_extremes(bad=_NO_VALUE)
            shares = (_resized(maps.flip(1)).numpy() - ends[0]) / (ends[1] - ends[0])  # north is up
            coloured = torch.from_numpy(colours(shares, bytes=True)[..., :3]).movedim(-1, 1)
            strip = make_grid(coloured, len(coloured), padding=_GAP, pad_value=255).movedim(0, -1).numpy()
            bar = colours(np.linspace(1, 0, len(strip))[:, None].repeat(_BAR, 1), bytes=True)[..., :3]
            strips[caption] = np.hstack([strip, bar]), ends

        font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 13)
        height, width, _ = next(iter(strips.values()))[0].shape
        text_width = max(int(font.getlength(text)) for text in (self.title, *rows)) + 2 * _GAP
        size = max(width + _SCALE_WIDTH, text_width), 2 * _LINE + len(rows) * (_LINE + height) + _GAP
        image = Image.new("RGB", size, "white")
        write = ImageDraw.Draw(image).text
        write((_GAP, 2), self.title, "black", font)
        for number, heading in enumerate(self.columns):
            write((_GAP + number * (width - _BAR) / len(self.columns), _LINE + 2), heading, "dimgrey", font)
        for number, (caption, (strip, (bottom_value, top_value))) in enumerate(strips.items()):
            top = 3 * _LINE + number * (_LINE + height)
            write((_GAP, top - _LINE + 4), caption, "black", font)
            image.paste(Image.fromarray(strip), (0, top))
            write((width + _GAP, top), f"{top_value:.3g}", "black", font)
            write((width + _GAP, top + height), f"{bottom_value:.3g}", "black", font, anchor="ld")
        return np.array(image)


def _limits(rows: list[Tensor]) -> tuple[float, float]:
    """The ends of a colour scale, which a few extreme cells do not stretch."""
    values = np.concatenate([maps[maps.isfinite()].numpy() for maps in rows])
    low, high = np.quantile(values, [0.002, 0.998]) if values.size else (0, 0)
    return float(low), float(max(high, low + 1e-6 * (1 + abs(low))))


def _resized(maps: Tensor) -> Tensor:
    side = max(maps.shape[1:])
    zoom, stride = -(-_SIDE // side), -(-side // _LARGEST_SIDE)
    return maps[:, ::stride, ::stride].repeat_interleave(zoom, 1).repeat_interleave(zoom, 2)

"""Writing the frames of a GIF or an MP4, with none kept in memory."""

import io
import subprocess
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.animation import FFMpegWriter
from matplotlib.figure import Figure
from PIL import GifImagePlugin, Image

from dyncore.files.staging import replacing
from dyncore.settings.errors import InputError

SUFFIXES = (".gif", ".mp4")
_FRAMES_PER_SECOND, _FRAME_DPI = 5, 100


def save(frames: Iterator[Figure], path: Path) -> None:
    """The frames are one figure, redrawn. An older file is replaced only by a whole new one."""
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(f"an animation must end in .gif or .mp4, and {path.name} does not")
    if suffix == ".mp4" and not FFMpegWriter.isAvailable():
        raise InputError("an MP4 needs ffmpeg, which is not installed; a GIF needs nothing")
    try:
        with replacing(path.absolute()) as partial:
            (_write_gif if suffix == ".gif" else _write_mp4)(frames, partial)
    except subprocess.CalledProcessError as error:
        raise InputError(f"ffmpeg could not write {path}: {error.stderr}") from None


def _write_mp4(frames: Iterator[Figure], path: Path) -> None:
    writer = FFMpegWriter(_FRAMES_PER_SECOND, "h264", extra_args=["-f", "mp4"])
    with writer.saving(first := next(frames), str(path), dpi=_FRAME_DPI):
        for _ in chain([first], frames):
            writer.grab_frame()


def _write_gif(frames: Iterator[Figure], path: Path) -> None:
    """Matplotlib's own writer would keep every frame until the last."""
    with path.open("wb") as file:
        for picture in frames:
            picture.savefig(stream := io.BytesIO(), format="tiff", dpi=_FRAME_DPI)
            image, palette = Image.open(stream).convert("RGB"), Image.new("P", (1, 1))
            # The commonest colours, so that each band keeps its own and none flickers.
            counts = sorted(image.getcolors(image.width * image.height) or (), reverse=True)
            palette.putpalette(np.array([colour for _, colour in counts[:256]], np.uint8).tobytes())
            frame = image.quantize(palette=palette, dither=Image.Dither.NONE)
            if not file.tell():
                file.writelines(GifImagePlugin.getheader(frame.copy(), info={"loop": 0})[0])
            options = {"duration": 1000 // _FRAMES_PER_SECOND, "include_color_table": True}
            file.writelines(GifImagePlugin.getdata(frame, (0, 0), **options))
        file.write(b";")

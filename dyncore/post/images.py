"""Writing pictures to files: single ones, and the frames of a GIF or an MP4."""

import io
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.animation import FFMpegWriter
from matplotlib.figure import Figure
from PIL import GifImagePlugin, Image

from dyncore.settings.errors import InputError

ANIMATIONS = (".gif", ".mp4")
_FRAMES_PER_SECOND, _FRAME_DPI = 5, 100


def save(picture: Figure, path: Path) -> None:
    if path.suffix[1:].lower() not in picture.canvas.get_supported_filetypes():
        raise InputError(f"{path} is no folder, and has no suffix such as .png, .pdf or .svg")
    picture.savefig(path)


def check_animation(path: Path) -> None:
    if path.suffix.lower() not in ANIMATIONS:
        raise InputError(f"an animation must end in .gif or .mp4, and {path.name} does not")
    if path.suffix.lower() == ".mp4" and not FFMpegWriter.isAvailable():
        raise InputError("an MP4 needs ffmpeg, which is not installed; a GIF needs nothing")


def save_frames(picture: Figure, redrawn: Iterator[None], path: Path) -> None:
    """Write the picture each time that it has been redrawn. No frame is kept in memory."""
    partial = path.with_name(f".{path.stem}.partial{path.suffix}")
    try:
        (_write_gif if path.suffix.lower() == ".gif" else _write_mp4)(picture, redrawn, partial)
        partial.replace(path)
    except subprocess.CalledProcessError as error:
        raise InputError(f"ffmpeg could not write {path}: {error.stderr}") from None
    finally:
        partial.unlink(missing_ok=True)


def _write_gif(picture: Figure, redrawn: Iterator[None], path: Path) -> None:
    """Matplotlib's own writer would keep every frame until the last."""
    with path.open("wb") as file:
        for _ in redrawn:
            picture.savefig(stream := io.BytesIO(), format="tiff", dpi=_FRAME_DPI)
            frame = _with_palette(Image.open(stream).convert("RGB"))
            if not file.tell():
                file.writelines(GifImagePlugin.getheader(frame.copy(), info={"loop": 0})[0])
            options = {"duration": 1000 // _FRAMES_PER_SECOND, "include_color_table": True}
            file.writelines(GifImagePlugin.getdata(frame, (0, 0), **options))
        file.write(b";")


def _write_mp4(picture: Figure, redrawn: Iterator[None], path: Path) -> None:
    next(redrawn)  # the writer needs the picture's size
    writer = FFMpegWriter(_FRAMES_PER_SECOND)
    with writer.saving(picture, str(path.absolute()), dpi=_FRAME_DPI):
        writer.grab_frame()
        for _ in redrawn:
            writer.grab_frame()


def _with_palette(image: Image.Image) -> Image.Image:
    """The commonest colours, so that each band keeps its own and none flickers."""
    counts = sorted(image.getcolors(image.width * image.height) or (), reverse=True)
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.array([colour for _, colour in counts[:256]], np.uint8).tobytes())
    return image.quantize(palette=palette, dither=Image.Dither.NONE)

"""Recordings as phones, browsers and cameras write them."""

import av
import numpy as np
import soxr


def encode(path, samples, rate, container, codec, to_rate=None, video=False, options=None, quality=False):
    """`samples` are floats up to 1, or None for a video without sound."""
    to_rate = to_rate or rate
    with av.open(str(path), "w", format=container, options=options or {}) as out:
        picture = out.add_stream("mpeg4", rate=1, width=32, height=32) if video else None
        if samples is not None:
            sound = out.add_stream(codec, rate=to_rate, layout="mono")
            if quality:
                sound.codec_context.qscale = True
            else:
                sound.bit_rate = 64000
            resampled = soxr.resample(np.float32(samples), rate, to_rate)
            frame = av.AudioFrame.from_ndarray(resampled[None], format="flt", layout="mono")
            frame.rate, frame.pts = to_rate, 0
            out.mux([*sound.encode(frame), *sound.encode(None)])
        if picture:
            black = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8), format="rgb24")
            out.mux([*picture.encode(black), *picture.encode(None)])
    return path


def timestamp(seconds, comma=","):
    return f"{int(seconds // 3600):02}:{int(seconds // 60 % 60):02}:{seconds % 60:06.3f}".replace(".", comma)


def srt(cues):
    return "".join(
        f"{number}\n{timestamp(start)} --> {timestamp(end)}\n{text}\n\n"
        for number, (start, end, text) in enumerate(cues, 1)
    )

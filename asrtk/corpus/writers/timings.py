"""Times of words and phones, as CTM, as JSON Lines and as Praat TextGrid."""

import json
from collections.abc import Iterable, Iterator, Mapping

Timed = tuple[str, float, float]  # label, start and end in seconds


def ctm_line(utterance: str, label: str, start: float, end: float, confidence: float | None = None) -> str:
    return f"{utterance} 1 {start:.3f} {end - start:.3f} {label}" + (
        "\n" if confidence is None else f" {confidence:.3f}\n"
    )


def json_line(utterance: str, words: Iterable[tuple[str, float, float, float]]) -> str:
    listed = [
        {"word": word, "start": round(start, 3), "end": round(end, 3), "probability": round(chance, 3)}
        for word, start, end, chance in words
    ]
    text = " ".join(str(own["word"]) for own in listed)
    return json.dumps({"id": utterance, "text": text, "words": listed}, ensure_ascii=False) + "\n"


def _without_gaps(items: Iterable[Timed], duration: float) -> Iterator[Timed]:
    reached = 0.0
    for label, start, end in items:
        if start > reached + 1e-6:
            yield "", reached, start
        yield label, start, end
        reached = end
    if duration > reached + 1e-6:
        yield "", reached, duration


def textgrid(tiers: Mapping[str, Iterable[Timed]], duration: float) -> str:
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        "xmin = 0",
        f"xmax = {duration:.3f}",
    ]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, items) in enumerate(tiers.items(), 1):
        intervals = list(_without_gaps(items, duration))
        head = [
            'class = "IntervalTier"',
            f'name = "{name}"',
            "xmin = 0",
            f"xmax = {duration:.3f}",
            f"intervals: size = {len(intervals)}",
        ]
        lines += [f"    item [{number}]:", *(" " * 8 + line for line in head)]
        for index, (label, start, end) in enumerate(intervals, 1):
            quoted = label.replace('"', '""')
            body = [f"xmin = {start:.3f}", f"xmax = {end:.3f}", f'text = "{quoted}"']
            lines += [f"        intervals [{index}]:", *(" " * 12 + line for line in body)]
    return "\n".join(lines) + "\n"

"""Times of words and phones, as CTM, as JSON Lines and as Praat TextGrid."""

import json
from collections.abc import Iterable, Iterator, Mapping

Timed = tuple[str, float, float]  # label, start and end in seconds


def ctm_line(utterance: str, label: str, start: float, end: float, confidence: float | None = None) -> str:
    return f"{utterance} 1 {start:.3f} {end - start:.3f} {label}" + (
        "\n" if confidence is None else f" {confidence:.3f}\n"
    )


def json_line(utterance: str, text: str, words: Iterable[tuple[str, float, float, float]]) -> str:
    entries = [
        {"word": word, "start": round(start, 3), "end": round(end, 3), "probability": round(probability, 3)}
        for word, start, end, probability in words
    ]
    return json.dumps({"id": utterance, "text": text, "words": entries}, ensure_ascii=False) + "\n"


def _without_gaps(intervals: Iterable[Timed], duration: float) -> Iterator[Timed]:
    previous_end = 0.0
    for label, start, end in intervals:
        if start > previous_end + 1e-6:
            yield "", previous_end, start
        yield label, start, end
        previous_end = end
    if duration > previous_end + 1e-6:
        yield "", previous_end, duration


def textgrid(tiers: Mapping[str, Iterable[Timed]], duration: float) -> str:
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        "xmin = 0",
        f"xmax = {duration:.3f}",
    ]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, labelled) in enumerate(tiers.items(), 1):
        intervals = list(_without_gaps(labelled, duration))
        tier_fields = [
            'class = "IntervalTier"',
            f'name = "{name}"',
            "xmin = 0",
            f"xmax = {duration:.3f}",
            f"intervals: size = {len(intervals)}",
        ]
        lines += [f"    item [{number}]:", *(" " * 8 + line for line in tier_fields)]
        for index, (label, start, end) in enumerate(intervals, 1):
            quoted = label.replace('"', '""')
            interval_fields = [f"xmin = {start:.3f}", f"xmax = {end:.3f}", f'text = "{quoted}"']
            lines += [f"        intervals [{index}]:", *(" " * 12 + line for line in interval_fields)]
    return "\n".join(lines) + "\n"

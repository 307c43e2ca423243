"""The lines that decode writes for one utterance."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from asrtk.base import kinds
from asrtk.base.utterances import Timeline
from asrtk.confidence.measures import Score
from asrtk.confidence.recognition import Recognition, text_of
from asrtk.confidence.rejection import Rejection
from asrtk.confidence.table import HEADER, confidence_row
from asrtk.corpus.writers.captions import srt, webvtt
from asrtk.corpus.writers.cues import TimedUnit
from asrtk.corpus.writers.timings import ctm_line, json_line
from asrtk.search.align import Segment

REJECTED = "<rejected>"
CAPTIONS = {"srt": srt, "vtt": webvtt}
PER_RECORDING = ("txt", *CAPTIONS)  # the outputs that are a file for each recording
OUTPUT_KINDS = {
    "hyp": kinds.TEXT,
    "txt": kinds.TEXT,
    "ctm": kinds.CTM,
    "json": kinds.JSON,
    "scores": kinds.CONF,
    "nbest": kinds.TEXT,
} | dict.fromkeys(CAPTIONS, kinds.SUBTITLES)


@dataclass(frozen=True)
class ResultFormat:
    outputs: Mapping[str, Path]  # by the names of OUTPUT_KINDS
    rejection: Rejection
    reject: str | None  # mark or drop
    level: str
    nbest: int

    def header(self, output: str) -> str:
        return HEADER if output == "scores" else ""

    def lines(self, speech: Timeline, heard: Recognition) -> tuple[dict[str, str], int]:
        """The text for each output, and how many utterances or words were rejected."""
        whole = self.rejection.rejects(heard.log_odds, heard.frames)
        each = [self.rejection.rejects(word.log_odds, word.stop - word.start, "word") for word in heard.words]
        words = [w._replace(posterior=p) for w, p in zip(heard.words, heard.probabilities, strict=True)]
        count = 0
        if self.reject:
            by_word = self.level == "word"
            count, flags = (sum(each), each) if by_word else (int(whole), [whole] * len(each))
            words = [
                word._replace(label=REJECTED, posterior=0.0) if flag else word
                for word, flag in zip(words, flags, strict=True)
                if not (flag and self.reject == "drop")
            ]
        labels = text_of(words)
        if self.reject and self.level == "utterance" and whole:
            # A dropped utterance has no line: an empty one would tell adaptation that it is silence.
            labels = [REJECTED] if self.reject == "mark" else []
            lines = {"hyp": f"{speech.id} {REJECTED}\n" if labels else ""}
        else:
            lines = {"hyp": " ".join([speech.id, *labels]) + "\n"}
        if "txt" in self.outputs:
            lines["txt"] = " ".join(labels) + "\n"
        if "ctm" in self.outputs:
            lines["ctm"] = "".join(
                ctm_line(speech.id, w.label, *speech.times(w.start, w.stop), w.posterior) for w in words
            )
        if "json" in self.outputs:
            timed = ((w.label, *speech.times(w.start, w.stop), w.posterior) for w in words)
            lines["json"] = json_line(speech.id, " ".join(text_of(words)), timed)
        for name in CAPTIONS.keys() & self.outputs:
            lines[name] = CAPTIONS[name](
                TimedUnit(w.label, *speech.times(w.start, w.stop), w.joined) for w in words
            )
        if "scores" in self.outputs:
            rows = [(Score("utterance", Segment("-", 0, heard.frames), heard.log_odds / heard.frames), whole)]
            rows += [
                (
                    Score("word", Segment(w.label, w.start, w.stop), w.log_odds / (w.stop - w.start)),
                    whole or flag,
                )
                for w, flag in zip(heard.words, each, strict=True)
            ]
            lines["scores"] = "".join(
                f"{confidence_row(speech, score)}\t{int(not flag)}\n" for score, flag in rows
            )
        if "nbest" in self.outputs:
            lines["nbest"] = "".join(
                " ".join([speech.id, str(rank), f"{score:.2f}", *sentence]) + "\n"
                for rank, (sentence, score) in enumerate(heard.best_sentences(self.nbest), 1)
            )
        return lines, count

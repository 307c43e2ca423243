"""The facts about a file of ours, or about a model."""

from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from asrtk.adaptation.reports import SpeakerReport
from asrtk.adaptation.steps import Terms, terms_in
from asrtk.engines.opening import is_model_name, open_engine
from asrtk.store import model_aids
from asrtk.store.features import StoredCorpus
from asrtk.store.hdf5 import FORMAT_VERSION, Reader
from asrtk.store.speaker_files import AdaptationFile, StatsFile

Facts = dict[str, Any]


def describe(file: Path) -> Facts:
    if is_model_name(file):
        return {"kind": "model", "format_version": FORMAT_VERSION} | open_engine(file).describe()
    reader = Reader(file, None, model_aids.TYPES)
    facts = {"kind": reader.kind, "format_version": reader.version, "model_fingerprint": reader.model}
    return facts | _DESCRIBERS.get(reader.kind, lambda _: {})(reader) | {"settings": reader.settings}


def _features(reader: Reader) -> Facts:
    corpus = StoredCorpus(reader.path)
    frames = sum(len(corpus.statics(index)) for index in range(len(corpus)))
    counts = {"utterances": len(corpus), "speakers": len(corpus.by_speaker), "frames": frames}
    return counts | {"dimension": corpus.front_end.dimension, "shard": corpus.shard}


def _statistics(reader: Reader) -> Facts:
    file, speakers = StatsFile(reader.path), {}
    for name in file.speakers:
        stats = file[name]
        speakers[name] = {
            "utterances": len(stats.utterances),
            "frames": round(stats.frames, 2),
            "gaussians_seen": sum(len(stream.seen) for stream in stats.streams),
            "log_likelihood_per_frame": round(stats.log_likelihood / max(stats.utterance_frames, 1), 4),
        }
    return {"shard": file.shard, "speakers": speakers}


def _totals(reports: Sequence[SpeakerReport]) -> Facts:
    """Only what was measured."""
    if not reports:
        return {}
    facts = {
        "utterances": sum(report.utterances for report in reports),
        "seconds_of_speech": round(sum(report.seconds for report in reports), 1),
    }
    if any(report.held_out_words for report in reports):
        for name in ("held_out_words", "errors_before", "errors_after"):
            facts[name] = sum(getattr(report, name) for report in reports)
    return facts


def _terms(terms: Terms) -> Facts:
    facts: Facts = {"terms": len(terms.terms), "replacements": len(terms.replacements)}
    if terms.writing:
        sentences = terms.writing.sentences
        facts["text_sentences"], facts["text_characters"] = len(sentences), sum(map(len, sentences))
        facts["text_weight"] = terms.text_weight
    return facts


def _adaptation(reader: Reader) -> Facts:
    file, names = AdaptationFile(reader.path), {kind: name for name, kind in AdaptationFile.types.items()}
    # The file system's date: one inside the file would make the results of equal runs differ.
    written, reports = datetime.fromtimestamp(reader.path.stat().st_mtime).astimezone(), file.reports
    return {
        "date": written.isoformat(" ", "seconds"),
        **_totals(reports),
        "shard": file.shard,
        "speakers": {name: [names[type(step)] for step in file[name]] for name in file.speakers},
        "words": {name: _terms(terms) for name in file.speakers if (terms := terms_in(*file[name]))},
        "reports": {
            report.speaker: {"method": report.method, **_totals([report]), "left_out": len(report.left_out)}
            for report in reports
        },
    }


def _tree(reader: Reader) -> Facts:
    trees = reader.get("tree")
    return {"nodes": [len(tree) for tree in trees], "levels": [len(tree.levels) for tree in trees]}


def _eigenspace(reader: Reader) -> Facts:
    space = reader.get("eigenspace")
    classes = [int(stream_classes.max()) + 1 for stream_classes in space.classes]
    return {"speakers": space.speakers, "directions": len(space.eigenvalues), "classes": classes}


def _progress(reader: Reader) -> Facts:
    from asrtk.store.network_progress import NetworkProgressFile, trains_network
    from asrtk.store.training_files import ProgressFile
    from asrtk.train.hmm import Training

    if trains_network(reader.path):
        progress = NetworkProgressFile(reader.path).progress
        return {"passes_done": progress.done, "passes_left": progress.left}
    file = ProgressFile(reader.path)
    return {
        "parts": file.plan.parts,
        "passes_done": file.done,
        "passes_left": len(Training(file.plan).passes) - file.done,
    }


_DESCRIBERS: dict[str, Callable[[Reader], Facts]] = {
    "model": lambda reader: open_engine(reader.path).describe(),
    "features": _features,
    "statistics": _statistics,
    "adaptation": _adaptation,
    "progress": _progress,
    "tree": _tree,
    "eigenspace": _eigenspace,
}

"""asrtk info"""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from asrtk.acoustic.model import Model
from asrtk.acoustic.network import Network
from asrtk.cli.common import command
from asrtk.engines.opening import open_model
from asrtk.store import model_aids
from asrtk.store.features import StoredCorpus
from asrtk.store.hdf5 import FORMAT_VERSION, Reader
from asrtk.store.speaker_files import AdaptationFile, StatsFile

Facts = dict[str, Any]
_ITEMS_SHOWN = 20


@command("info", "FILE", example="asrtk info model.h5 --json", writes=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, in full.")
def run(file: Path, as_json: bool) -> None:
    """Describe a file that asrtk wrote. All of it is read, so damage shows."""
    if str(file) == "en-us" and not file.is_file():
        facts = {"kind": "model", "format_version": FORMAT_VERSION} | _model(open_model(file))
    else:
        reader = Reader(file, None, model_aids.TYPES)
        facts = {"kind": reader.kind, "format_version": reader.version, "model_fingerprint": reader.model}
        facts |= _DESCRIBERS.get(reader.kind, lambda _: {})(reader) | {"settings": reader.settings}
    click.echo(json.dumps(facts, indent=2, ensure_ascii=False) if as_json else "\n".join(_lines(facts)))


def _lines(facts: Facts, indent: str = "") -> list[str]:
    lines = []
    for name, value in list(facts.items())[: _ITEMS_SHOWN if indent else None]:
        if isinstance(value, dict):
            lines += [f"{indent}{name}:", *_lines(value, indent + "  ")] if value else []
        elif value is not None:
            lines.append(
                f"{indent}{name}: {', '.join(map(str, value)) if isinstance(value, list) else value}"
            )
    return lines + (
        [f"{indent}and {len(facts) - _ITEMS_SHOWN} more"] if indent and len(facts) > _ITEMS_SHOWN else []
    )


def _model(model: Model) -> Facts:
    facts: Facts = {"phones": len(model.units.phones), "states": model.emission.state_count}
    if isinstance(model.emission, Network):
        sizes = [len(model.emission.weights[0]), *map(len, model.emission.biases)]
        facts |= {"emission": "hybrid", "layers": sizes}
    else:
        mixtures = model.emission
        codebooks = len(mixtures.codebook_start) - 1
        facts |= {
            "emission": "continuous" if not mixtures.is_tied else "semi" if codebooks == 1 else "tied",
            "codebooks": codebooks,
            "gaussians": sum(map(len, mixtures.pools)),
            "streams": [pool.dimension for pool in mixtures.pools],
        }
    return facts | {
        "words": len(model.lexicon.value.entries),
        "language_model_words": model.language_model and len(model.language_model.value.words),
        "speaker_adaptive": model.canonical is not None,
        "imported_from": model.origin and model.origin.value.get("toolkit"),
        "lda": model.projection is not None,
        "eigenspace_speakers": model.eigenspace and model.eigenspace.value.speakers,
        "rejection_thresholds": model.rejection_thresholds,
        "search": asdict(model.search),
        "front_end": asdict(model.front_end),
    }


def _features(reader: Reader) -> Facts:
    corpus = StoredCorpus(reader.path)
    frames = sum(len(corpus.statics(index)) for index in range(len(corpus)))
    counts = {"utterances": len(corpus), "speakers": len(corpus.by_speaker), "frames": frames}
    return counts | {"dimension": corpus.front_end.dimension, "shard": corpus.shard}


def _statistics(reader: Reader) -> Facts:
    file, speakers = StatsFile(reader.path), {}
    for name in file.speakers:
        own = file[name]
        speakers[name] = {
            "utterances": len(own.utterances),
            "frames": round(own.frames, 2),
            "gaussians_seen": sum(len(stream.seen) for stream in own.streams),
            "log_likelihood_per_frame": round(own.log_likelihood / max(own.utterance_frames, 1), 4),
        }
    return {"shard": file.shard, "speakers": speakers}


def _adaptation(reader: Reader) -> Facts:
    file, names = AdaptationFile(reader.path), {kind: name for name, kind in AdaptationFile.types.items()}
    return {
        "shard": file.shard,
        "speakers": {name: [names[type(step)] for step in file[name]] for name in file.speakers},
    }


def _tree(reader: Reader) -> Facts:
    trees = reader.get("tree")
    return {"nodes": [len(tree) for tree in trees], "levels": [len(tree.levels) for tree in trees]}


def _eigenspace(reader: Reader) -> Facts:
    space = reader.get("eigenspace")
    classes = [int(own.max()) + 1 for own in space.classes]
    return {"speakers": space.speakers, "directions": len(space.eigenvalues), "classes": classes}


_DESCRIBERS: dict[str, Callable[[Reader], Facts]] = {
    "model": lambda reader: _model(open_model(reader.path)),
    "features": _features,
    "statistics": _statistics,
    "adaptation": _adaptation,
    "tree": _tree,
    "eigenspace": _eigenspace,
}

"""Print how adaptation changes the posterior of test frames whose states the adaptation data lacked."""

import argparse
from pathlib import Path

import numpy as np

from asrtk.acoustic.model import Model
from asrtk.adapt.gather import Example
from asrtk.adapt.network import LabelledFrames, label_frames
from asrtk.adaptation.steps import apply_chain
from asrtk.engines.opening import open_model
from asrtk.evaluate.tables import text_table
from asrtk.language.pronounce import Pronouncer
from asrtk.search.graph import transcript_graph
from asrtk.store.speaker_files import AdaptationFile
from asrtk.workflows.inputs import open_corpus, transcripts_for


def aligned_by_speaker(model: Model, feats: Path, data: Path) -> dict[str, list[LabelledFrames]]:
    corpus, pronouncer = open_corpus(feats, model), Pronouncer(model.units, model.lexicon.value)
    aligned: dict[str, list[LabelledFrames]] = {}
    for index, words in transcripts_for(corpus, data).items():
        graph = transcript_graph(pronouncer.resolve(corpus.ids[index], words), pronouncer)
        aligned.setdefault(corpus.speakers[index], []).append(
            label_frames(model, Example(corpus.speech(index), graph))
        )
    return aligned


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path, help="the folder that recipes/hybrid/run.sh has filled")
    exp = parser.parse_args().exp
    model = open_model(exp / "hybrid.h5")
    taught, tested = (
        aligned_by_speaker(model, exp / f"feats/learners/{name}.h5", exp / f"data/learners/{name}")
        for name in ("adapt_3", "test")
    )
    rows = []
    for name, path in (
        ("unadapted", None),
        ("adapted", exp / "3/layers.h5"),
        ("interpolated", exp / "3/default.h5"),
    ):
        file = path and AdaptationFile(path, model)
        by_presence: dict[bool, list[np.ndarray]] = {True: [], False: []}
        for speaker, utterances in tested.items():
            network = apply_chain(model, file[speaker] if file else []).network
            present = np.concatenate([utterance.states for utterance in taught[speaker]])
            for utterance in utterances:
                scores = network.log_posteriors(network.inputs(utterance.frames))[
                    np.arange(len(utterance.states)), utterance.states
                ]
                for seen, kept in by_presence.items():
                    kept.append(scores[utterance.is_speech & (np.isin(utterance.states, present) == seen)])
        rows.append([name, *(f"{np.concatenate(kept).mean():.2f}" for kept in by_presence.values())])
    print("Mean log posterior of the aligned state in test speech, after three sentences of adaptation\n")
    print(text_table(["network", "states in those sentences", "states absent from them"], rows))


if __name__ == "__main__":
    main()

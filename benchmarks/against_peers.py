"""asrtk beside other toolkits, on the same work and one core each."""

from pathlib import Path

from measure import Cost, asrtk, compared, script
from workspace import ONE_JOB, Workspace


def _pocketsphinx(work: Workspace, task: str, model: object, *options: object) -> Cost:
    data, hyp = work.data(task), work / "peer.hyp"
    inputs = data / "test", data / "lexicon.txt", work.language_model(task)
    return work.scored(
        work.run(script("peers/pocketsphinx_decode.py", model, *inputs, hyp, *options)), data / "test", hyp
    )


def _sphinxtrain(work: Workspace, task: str, states: int) -> tuple[Cost, Path]:
    data, folder = work.data(task), work / f"sphinxtrain_{task}"
    work.run(script("peers/sphinxtrain.py", "stage", data / "train", folder))
    command = script(
        "peers/sphinxtrain.py", "train", data / "train", data / "lexicon.txt", folder, "--states", states
    )
    return work.run(command), folder / "model"


def digits(work: Workspace) -> list[str]:
    data, peer, model, hyp = (
        work.data("digits"),
        "peers/hmmlearn_digits.py",
        work / "peer.npz",
        work / "peer.hyp",
    )
    train, test = work / "peer_train.npz", work / "peer_test.npz"
    ours, theirs = (
        work.run(*work.training("digits")),
        work.run(
            script(peer, "features", data / "train", train),
            script(peer, "train", train, data / "train/text", model),
        ),
    )
    classified = work.run(
        script(peer, "features", data / "test", test), script(peer, "classify", model, test, hyp)
    )
    names = "asrtk", "hmmlearn"
    return compared("digits: features and training", ours, theirs, names) + compared(
        "digits: features and classifying",
        work.decoding("digits", work.model("digits")),
        work.scored(classified, data / "test", hyp),
        names,
    )


def _triphones(work: Workspace, task: str, states: int, *search: object) -> list[str]:
    ours, (theirs, model) = work.run(*work.training(task)), _sphinxtrain(work, task, states)
    decoded, peer_decoded = work.decoding(task, work.model(task)), _pocketsphinx(work, task, model, *search)
    return compared(
        f"{task}: features and triphone training", ours, theirs, ("asrtk", "SphinxTrain")
    ) + compared(
        f"{task}: decoding, each with its own model", decoded, peer_decoded, ("asrtk", "PocketSphinx")
    )


def an4(work: Workspace) -> list[str]:
    return _triphones(work, "an4", 200, "--wide", "--lm-weight", 10)


def learners(work: Workspace) -> list[str]:
    return _triphones(work, "learners", 1000, "--lm-weight", 10)


def stock(work: Workspace) -> list[str]:
    data = work.data("learners")
    speech, lexicon = data / "adapt_10", data / "lexicon.txt"
    work.run(asrtk("info", "en-us"))  # The one conversion of the model is cached.
    ours, unchecked = (
        work.run(asrtk("adapt", "en-us", speech, work / name, "--lexicon", lexicon, *options, *ONE_JOB))
        for name, *options in (("stock.h5",), ("unchecked.h5", "--no-check"))
    )
    theirs = work.run(script("peers/sphinxtrain_adapt.py", speech, lexicon, work / "sphinxtrain_adapted"))
    decoded, peer_decoded = (
        work.decoding("learners", "en-us", "--lexicon", lexicon),
        _pocketsphinx(work, "learners", "en-us", "--lm-weight", 10),
    )
    peer = "SphinxTrain MLLR and MAP"
    return [
        *compared(
            "stock: adapting to 63 speakers from ten sentences each",
            ours,
            theirs,
            ("asrtk adapt, check included", peer),
        ),
        *compared(
            "stock: the same, neither with a check", unchecked, theirs, ("asrtk adapt --no-check", peer)
        ),
        *compared("stock: decoding, unadapted", decoded, peer_decoded, ("asrtk", "PocketSphinx")),
    ]


def features(work: Workspace) -> list[str]:
    data, lines = work.data("learners") / "train", []
    ours = work.run(asrtk("extract-mfcc", data, work / "features.h5", *ONE_JOB))
    for peer, name in ("knf", "kaldi-native-fbank"), ("psf", "python_speech_features"):
        theirs = work.run(script("peers/features.py", peer, data))
        lines += compared(
            "features of the learners' 2,500 training utterances", ours, theirs, ("asrtk", name)
        )
    return lines

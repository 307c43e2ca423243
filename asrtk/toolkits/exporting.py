"""An HMM model with its speakers' adaptations, in the form that a toolkit takes them."""

from importlib import import_module
from pathlib import Path

from asrtk.acoustic.model import Model
from asrtk.adaptation.steps import CepstralMap, Chain, Terms, apply_chain, moving_steps, terms_in
from asrtk.base import kinds
from asrtk.base.atomic import atomic_file
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.store.speaker_files import SpeakerRecords
from asrtk.toolkits.folders import Exporter, Files, write_folder, write_speaker_folders


def warn_of_unexported(terms: Terms, target: str, carries_terms: bool, carries_text: bool = False) -> None:
    parts = {
        "terms": terms.terms and not carries_terms,
        "text": terms.text and not carries_text,
        "replacements": terms.replacements,
    }
    if lost := [name for name, is_lost in parts.items() if is_lost]:
        log.warning("%s has no place for your %s", target, " or ".join(lost))


def export_transforms(
    chains: SpeakerRecords[Chain], speaker: str | None, out: Path, model: Model | None
) -> None:
    from asrtk.toolkits.kaldi.exporting import archive_bytes, transforms_of

    speakers = chains.speakers if speaker is None else [chains.chosen(speaker)]
    start = model.transform if model else None
    data = archive_bytes(
        transforms_of(chains.name, {name: moving_steps(chains[name]) for name in speakers}, start)
    )
    with atomic_file(out, kinds.ARCHIVE) as temporary:
        temporary.write_bytes(data)


def export_model(
    toolkit: str,
    model: Model,
    given_terms: Terms | None,
    chains: SpeakerRecords[Chain] | None,
    speaker: str | None,
    all_speakers: bool,
    out: Path,
) -> None:
    exporting = import_module(f"asrtk.toolkits.{toolkit}.exporting")
    exporter_for = getattr(exporting, f"{toolkit.title()}Exporter")
    given_model = given_terms.added_to(model) if given_terms else model
    exporter: Exporter = exporter_for(given_model)

    def files(adapted: Model, chain: Chain, name: str = "") -> Files:
        terms = terms_in(given_terms, *chain)
        writer = exporter_for(terms.added_to(model)) if terms and terms != given_terms else exporter
        exported = writer.files(adapted, name)
        takes_ngrams = toolkit == "sphinx" and adapted.language_model is not None
        if terms:
            warn_of_unexported(
                terms, f"the export for {toolkit}", carries_terms=True, carries_text=takes_ngrams
            )
        if terms and takes_ngrams:
            exported = dict(exported) | exporting.language_model_file(adapted)
        return exported

    def adapted(name: str) -> Model:
        assert chains is not None
        if any(isinstance(step, CepstralMap) for step in chains[name]):
            raise AsrtkError(
                f"{chains.name}: {name}'s adaptation drops a band from the features. Run `asrtk "
                "apply-adaptation`, then export that model, and the features with `like=`"
            )
        return apply_chain(model, [given_terms, *chains[name]] if given_terms else chains[name])

    if chains is None:
        write_folder(out, files(given_model, []), exporter.file_names)
    elif all_speakers:
        files_by_speaker = ((name, files(adapted(name), chains[name], name)) for name in chains.speakers)
        write_speaker_folders(out, files_by_speaker, exporter.file_names)
    elif (
        toolkit == "kaldi"
        and speaker is None
        and len(chains.speakers) > 1
        and all(exporting.moves_only_features(moving_steps(chains[name])) for name in chains.speakers)
    ):
        # Speakers who differ only in their transforms share one model.
        transforms = exporting.transforms_of(
            chains.name, {name: moving_steps(chains[name]) for name in chains.speakers}, model.transform
        )
        write_folder(
            out,
            exporter.files(given_model) | exporting.transform_files(transforms),
            exporter.file_names,
        )
    else:
        name = chains.chosen(speaker)
        if not chains[name]:
            log.warning("%s has no steps for %s, so the model is unadapted", chains.name, name)
        write_folder(out, files(adapted(name), chains[name], name), exporter.file_names)

"""Models with an alphabet for each language, as MMS: vocab.json is nested, and each has adapter layers."""

from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.guard import note_input
from asrtk.language.codes import is_automatic, matching_languages
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.model_files import first_file


def languages(checkpoint: Checkpoint) -> list[str]:
    """Empty for a model with one alphabet."""
    return [code for code, letters in checkpoint.settings("vocab.json").items() if isinstance(letters, dict)]


def _chosen(checkpoint: Checkpoint, asked: str, codes: list[str]) -> str:
    if len(matching := matching_languages(asked, codes)) == 1:
        return matching[0]
    if matching:
        raise UsageError(
            f"{checkpoint.name} has several alphabets for {asked}; give `language=` one of "
            + sample_of(matching, 20)
        )
    nearest = codes if len(codes) <= 20 else get_close_matches(asked.lower(), codes, 5, 0.3)
    raise UsageError(
        f"{checkpoint.name} has no language {asked}. Its {len(codes)} codes are the keys of "
        f"{checkpoint.file('vocab.json')}, such as {sample_of(nearest or codes, 20)}"
    )


def _adapter_file(checkpoint: Checkpoint, code: str) -> Path | None:
    """Those on the hub are fetched one at a time, since there are over a thousand."""
    names = (f"adapter.{code}.safetensors", f"adapter.{code}.bin")
    if Path(names[0]).name != names[0] or not checkpoint.config.get("adapter_attn_dim"):
        return None
    found = first_file(checkpoint.folder, names) or first_file(checkpoint.tokenizer_folder, names)
    for name in names:
        if found is None and checkpoint.hub:
            found = checkpoint.hub.file(name, checkpoint.folder)
    return found


def for_language(checkpoint: Checkpoint, asked: str | None) -> Checkpoint:
    if not (codes := languages(checkpoint)):
        return checkpoint
    saved_with = checkpoint.optional_settings("tokenizer_config.json").get("target_lang")
    default = codes[0] if len(codes) == 1 else saved_with if saved_with in codes else None
    if asked is not None and not is_automatic(asked):
        code = _chosen(checkpoint, asked, codes)
    elif default is None:
        raise UsageError(
            f"{checkpoint.name} has an alphabet for each of {len(codes)} languages, and cannot detect which "
            f"is spoken; give `language=`, such as {sample_of(codes, 5)}"
        )
    else:
        code = default
        if len(codes) > 1:
            log.warning(
                "%s cannot detect the language, so it assumes %s; `language=` chooses among its %d",
                checkpoint.name,
                code,
                len(codes),
            )
    if adapter := _adapter_file(checkpoint, code):
        note_input(adapter)
    elif code != default:  # the whole weights include the layers of the language that they were saved with
        raise AsrtkError(
            f"{checkpoint.name}: lacks adapter.{code}.safetensors, the weights for that language"
        )
    return replace(checkpoint, language=code, language_adapter=adapter)

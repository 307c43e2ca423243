"""An adapted CTC network in the form that each runtime reads."""

import json
from pathlib import Path

from asrtk.adaptation.steps import Chain
from asrtk.base.batch import log
from asrtk.neural.checkpoint import Checkpoint
from asrtk.neural.ctc.loading import bundled_language_model, load_network, read_alphabet
from asrtk.neural.exporting import export_folder, fill_for_transformers
from asrtk.neural.family import Exporter


def _keep_one_language(checkpoint: Checkpoint, code: str, folder: Path) -> None:
    """The added tokens are numbered for the language that the tokenizer was saved with."""
    settings = checkpoint.optional_settings("tokenizer_config.json") | {"target_lang": code}
    for key in ("added_tokens_decoder", "processor_class"):
        settings.pop(key, None)
    (folder / "tokenizer_config.json").write_text(json.dumps(settings))
    (folder / "vocab.json").write_text(json.dumps({code: checkpoint.settings("vocab.json")[code]}))
    (folder / "added_tokens.json").unlink(missing_ok=True)


def _write_transformers(checkpoint: Checkpoint, chain: Chain, path: Path) -> None:
    with export_folder(path) as folder:
        network = load_network(checkpoint)
        network.config.pad_token_id = read_alphabet(checkpoint, None).blank
        fill_for_transformers(network, checkpoint, chain, folder)
        if checkpoint.language:
            _keep_one_language(checkpoint, checkpoint.language, folder)
    if bundled_language_model(checkpoint):
        log.warning("the export is without the language model that comes with %s", checkpoint.name)


EXPORTS = {"transformers": Exporter(_write_transformers)}

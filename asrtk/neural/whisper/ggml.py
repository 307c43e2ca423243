"""Whisper as the one file that whisper.cpp reads."""

import struct
from typing import Any, BinaryIO

import numpy as np

from asrtk.base.batch import log, sample_of
from asrtk.base.errors import AsrtkError

_MAGIC = 0x67676D6C
_TIMESTAMPS = 1501  # the last tokens of OpenAI's vocabularies
_VOCABULARY_SIZES = (51864, 51865, 51866)
# From the names of transformers to OpenAI's, in this order.
_RENAMED = {
    "layers": "blocks",
    "self_attn_layer_norm": "attn_ln",
    "encoder_attn_layer_norm": "cross_attn_ln",
    "final_layer_norm": "mlp_ln",
    "encoder.layer_norm": "encoder.ln_post",
    "decoder.layer_norm": "decoder.ln",
    "self_attn": "attn",
    "encoder_attn": "cross_attn",
    "q_proj": "query",
    "k_proj": "key",
    "v_proj": "value",
    "out_proj": "out",
    "fc1": "mlp.0",
    "fc2": "mlp.2",
    "embed_positions.weight": "positional_embedding",
    "embed_tokens": "token_embedding",
}


def _integers(*values: int) -> bytes:
    return struct.pack(f"<{len(values)}i", *values)


def _byte_of_character() -> dict[str, int]:
    """Byte-level BPE writes printable bytes as themselves, and the others from U+0100 on."""
    printable = [*range(33, 127), *range(161, 173), *range(174, 256)]
    others = [byte for byte in range(256) if byte not in printable]
    return {chr(byte): byte for byte in printable} | {chr(256 + at): byte for at, byte in enumerate(others)}


def _vocabulary_size(network: Any, tokenizer: Any, model_name: str) -> int:
    """whisper.cpp works out the special tokens from this size, so tokens that were added cannot go along."""
    size = tokenizer.convert_tokens_to_ids("<|notimestamps|>") + 1 + _TIMESTAMPS
    if size not in _VOCABULARY_SIZES or network.config.vocab_size < size:
        raise AsrtkError(
            f"{model_name}: whisper.cpp reads only OpenAI's vocabularies, and this model has "
            "another; export it for transformers"
        )
    if added := tokenizer.convert_ids_to_tokens(list(range(size, network.config.vocab_size))):
        log.warning(
            "whisper.cpp has no place for added tokens, so it never writes %s", sample_of(map(str, added))
        )
    return size


def write_whisper(
    stream: BinaryIO, network: Any, filters: np.ndarray, tokenizer: Any, model_name: str
) -> None:
    if not network.proj_out.weight.equal(network.model.decoder.embed_tokens.weight):
        raise AsrtkError(
            f"{model_name}: its output layer differs from its token embeddings, and whisper.cpp has one "
            "matrix for both; export it for faster-whisper or transformers"
        )
    c, vocabulary_size = network.config, _vocabulary_size(network, tokenizer, model_name)
    audio = c.max_source_positions, c.d_model, c.encoder_attention_heads, c.encoder_layers
    text = c.max_target_positions, c.d_model, c.decoder_attention_heads, c.decoder_layers
    stream.write(_integers(_MAGIC, vocabulary_size, *audio, *text, c.num_mel_bins, 1))
    stream.write(_integers(*filters.shape) + np.ascontiguousarray(filters, "<f4").tobytes())
    byte_of = _byte_of_character()
    tokens = tokenizer.convert_ids_to_tokens(list(range(tokenizer.eos_token_id)))  # it names the rest itself
    stream.write(_integers(len(tokens)))
    for token in tokens:
        stream.write(_integers(len(token)) + bytes(map(byte_of.__getitem__, token)))
    for name, tensor in network.model.state_dict().items():
        for old, new in _RENAMED.items():
            name = name.replace(old, new)
        values = (tensor[:vocabulary_size] if "token_embedding" in name else tensor).numpy()
        is_half = values.ndim > 1 and "positional" not in name
        if "conv" in name and values.ndim == 1:
            values = values[:, None]
        stream.write(_integers(values.ndim, len(name), is_half, *values.shape[::-1]) + name.encode())
        stream.write(values.astype("<f2" if is_half else "<f4").tobytes())

"""asrtk interpolate"""

from collections.abc import Iterator
from pathlib import Path

import click

from asrtk.adapt.network import automatic_weight, interpolate
from asrtk.adapt.steps import Chain, NetworkLayers
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError
from asrtk.cli.common import PATH, command
from asrtk.cli.utterances import stored_settings
from asrtk.engines.opening import open_model
from asrtk.store.speaker_files import AdaptationFile, SpeakerChains


@command(
    "interpolate",
    "MODEL",
    "ADAPT",
    "OUT_ADAPT",
    example="asrtk interpolate hybrid.h5 layers.h5 blended.h5 --weight 0.7",
)
@click.option(
    "--weight",
    type=click.FloatRange(0, 1),
    show_default="from the amount of speech",
    help="The speaker's share, λ.",
)
@click.option(
    "--prior", type=PATH, help="From adapt-ann --environment or --pool. Without it, the unadapted network."
)
def run(model: Path, adapt: Path, out_adapt: Path, weight: float | None, prior: Path | None) -> None:
    """Blend each speaker's layers with a prior's: (1 - λ) · prior + λ · speaker.

    This keeps the network from forgetting the states that the speaker's few sentences lack.
    """
    loaded = open_model(model)
    network, file = loaded.network, AdaptationFile(adapt, loaded)
    priors = SpeakerChains(prior, loaded, file.speakers, adapt, file.names_speakers)

    def layers(chain: Chain, path: Path | None, speaker: str) -> NetworkLayers:
        step = chain[0] if chain else NetworkLayers()
        if len(chain) > 1 or not isinstance(step, NetworkLayers):
            raise AsrtkError(f"{path}: the adaptation of {speaker} is not one set of layers from adapt-ann")
        return step

    def records() -> Iterator[tuple[str, Chain]]:
        if not file.speakers:
            raise AsrtkError(f"{adapt}: holds no speaker")
        for speaker in file.speakers:
            own = layers(file[speaker], adapt, speaker)
            share = automatic_weight(own) if weight is None else weight
            if weight is None:
                log.info("%s: weight %.2f from %.0f frames of speech", speaker, share, own.frames)
            yield speaker, [interpolate(network, own, layers(priors[speaker], prior, speaker), share)]

    AdaptationFile.save(
        out_adapt,
        records(),
        loaded.fingerprint,
        stored_settings(),
        file.shard,
        file.names_speakers,
        file.for_anyone,
    )
    log.info("wrote %s for %d speakers", out_adapt, len(file.speakers))

"""The wav2vec2 family, trained for CTC: networks that give each frame's letter probabilities."""

from asrtk.neural.ctc.export import EXPORTS
from asrtk.neural.ctc.loading import check_settings, frame_samples, includes
from asrtk.neural.ctc.mms import for_language
from asrtk.neural.family import Family

CTC = Family(
    name="CTC",
    description="models of the wav2vec2 family that were trained for CTC",
    includes=includes,
    check_settings=check_settings,
    frame_samples=frame_samples,
    window_seconds=30,  # attention's cost grows with the square of the length
    sentence_seconds=12,  # training keeps every layer's output, some 75 MB a second
    exports=EXPORTS,
    for_language=for_language,
)

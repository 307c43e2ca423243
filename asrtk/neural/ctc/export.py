"""An adapted CTC network in the form that each runtime reads."""

import functools

from asrtk.neural.ctc.loading import load_network
from asrtk.neural.exporting import write_transformers
from asrtk.neural.family import Exporter

EXPORTS = {"transformers": Exporter(functools.partial(write_transformers, load_network))}

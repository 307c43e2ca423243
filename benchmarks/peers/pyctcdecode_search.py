#!/usr/bin/env python3
"""Search stored CTC outputs with pyctcdecode and KenLM. Prints the words and the CPU seconds as JSON."""

import json
import sys
import time

import numpy as np
from pyctcdecode import build_ctcdecoder


def main(outputs: str, lm: str, tokens: str, alpha: str, beta: str) -> None:
    decoder = build_ctcdecoder(json.loads(tokens), lm, alpha=float(alpha), beta=float(beta))
    emissions, started = dict(np.load(outputs)), time.process_time()
    heard = {name: decoder.decode(frames).split() for name, frames in emissions.items()}
    print(json.dumps({"heard": heard, "seconds": time.process_time() - started}))


if __name__ == "__main__":
    main(*sys.argv[1:])

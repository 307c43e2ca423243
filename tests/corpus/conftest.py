import os

import numpy as np
import pytest
import soundfile


@pytest.fixture
def make_folder(tmp_path):
    """Each file is saved a second after the one before it. None stands for six seconds of audio."""

    def make(files):
        for second, (name, content) in enumerate(files.items()):
            (path := tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
            if content is None:
                soundfile.write(path, np.random.default_rng(0).normal(0, 0.1, 48000), 8000)
            else:
                path.write_bytes(content if isinstance(content, bytes) else content.encode())
            os.utime(path, (1e9 + second, 1e9 + second))
        return tmp_path / "in"

    return make

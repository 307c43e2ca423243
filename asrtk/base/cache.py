"""Where things are kept that are slow to make and can be made again."""

import os
from pathlib import Path


def cache_path(name: str) -> Path | None:
    """None for an account without a home."""
    try:
        root = os.environ.get("ASRTK_CACHE") or Path(
            os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "asrtk"
        )
    except RuntimeError:
        return None
    return Path(root, name)

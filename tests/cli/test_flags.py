import re
from pathlib import Path

import asrtk
from asrtk.cli.flags import with_flags


def test_options_are_shown_as_flags():
    message = "give `raw_rate=` HZ, `screen=False` or `context=tri`; `asrtk merge` and a=b stay"
    assert (
        with_flags(message) == "give --raw-rate HZ, --no-screen or --context tri; `asrtk merge` and a=b stay"
    )


def test_only_the_command_line_names_flags():
    """Whole commands may be quoted anywhere, and Kaldi's files hold flags of their own."""
    package = Path(asrtk.__file__).parent
    naming = [
        f"{path.relative_to(package)}: {line.strip()}"
        for path in package.rglob("*.py")
        if not {"cli", "kaldi"} & set(path.relative_to(package).parts)
        for line in path.read_text().splitlines()
        if re.search(r"(?<![-\w])--[a-z]", re.sub(r"`[\w-]+ [^`]*`|#.*", "", line))
    ]
    assert not naming

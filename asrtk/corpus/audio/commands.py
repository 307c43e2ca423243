"""Audio from the shell commands in a wav.scp."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, TYPE_CHECKING, Any

from asrtk.base.errors import AsrtkError

if TYPE_CHECKING:
    from subprocess import CompletedProcess


@contextmanager
def _mortal_process_group() -> Iterator[int]:
    """A process group that is killed when the block ends, or when this process dies, even of SIGKILL."""
    import subprocess

    at_end_of_input = ["/bin/sh", "-c", "read -r _; kill -s KILL 0"]
    with subprocess.Popen(at_end_of_input, stdin=subprocess.PIPE, process_group=0) as leader:
        yield leader.pid


def _run(command: str, output: IO[bytes]) -> "CompletedProcess[bytes]":
    import subprocess

    streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": subprocess.PIPE}
    if sys.platform == "win32":  # it has neither sh nor its process groups
        return subprocess.run(command, shell=True, **streams)
    with _mortal_process_group() as group:
        # A prompt on the terminal must fail, not stop the group.
        return subprocess.run(f"trap '' TTIN TTOU; {command}", shell=True, process_group=group, **streams)


def command_output(command: str) -> IO[bytes]:
    """Spool a command's output to a nameless file, which takes no memory and cannot be left behind."""
    import tempfile

    with ExitStack() as on_failure:
        output = on_failure.enter_context(tempfile.TemporaryFile())
        process = _run(command, output)
        message = process.stderr.decode(errors="replace").strip()[-500:]
        if process.returncode:
            raise AsrtkError(
                f"`{command}` failed with status {process.returncode}: {message or 'no message'}"
            )
        if message and not os.fstat(output.fileno()).st_size:  # a pipeline's status is only its last part's
            raise AsrtkError(f"`{command}` gave no audio: {message}")
        on_failure.pop_all()
    return output

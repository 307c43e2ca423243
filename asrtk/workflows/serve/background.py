"""Learning in a process of its own, which yields the CPU to the server and gives its memory back."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

from asrtk.base.errors import AsrtkError
from asrtk.workflows.serve.lesson import Lesson, Outcome

_NICENESS = 10  # a tenth of a contested core, so that it still ends on a busy machine
_PROGRAM = "from asrtk.workflows.serve.lesson import main; main()"


class LearningProcess:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            process_group=0 if os.name == "posix" else None,  # Ctrl-C is for the server to handle
            creationflags=getattr(subprocess, "IDLE_PRIORITY_CLASS", 0),
        )
        if hasattr(os, "setpriority"):
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, os.nice(0) + _NICENESS)

    def learn(self, lesson: Lesson, show_progress: Callable[[float], None]) -> Outcome:
        process = self._process
        assert process.stdin and process.stdout
        with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), process:
            pickle.dump(lesson, process.stdin)
            process.stdin.flush()
            while not isinstance(reply := pickle.load(process.stdout), Outcome):
                if isinstance(reply, str):
                    raise AsrtkError(reply)
                show_progress(reply)
            return reply
        cause = "was killed, perhaps for lack of memory" if process.wait() < 0 else "failed; see the terminal"
        raise AsrtkError(f"the process that learns {cause}")

    def stop(self) -> None:
        self._process.kill()

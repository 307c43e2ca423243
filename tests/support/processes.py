"""Commands as real processes, forked from a server that has done the imports, so that each costs little."""

import multiprocessing
import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

from asrtk.cli.main import COMMANDS, main

TIME_OUT = 120

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # `main` sets it too late for the server
_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    ["pytest", "python_speech_features", "scipy.fft", "scipy.linalg", "soundfile", "asrtk.cli.import_"]
    + [f"asrtk.cli.{name.replace('-', '_')}" for name in COMMANDS if name != "import"]
)


def _run(arguments, stderr, limits):
    sys.argv, sys.dont_write_bytecode = ["asrtk", *arguments], True  # a limit could cut a .pyc file short
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.dup2(stderr.fileno(), 2)
    sys.stderr = os.fdopen(2, "w", buffering=1, closefd=False)
    for which, values in limits.items():
        resource.setrlimit(which, values)
    os.write(2, b"\n")
    main()


class Command:
    """Returns once the command is about to start. `limits` maps a resource to its soft and hard limit."""

    def __init__(self, *arguments, limits=None):
        self._stderr, theirs = _context.Pipe(duplex=False)
        self.process = _context.Process(target=_run, args=(list(map(str, arguments)), theirs, limits or {}))
        self.process.start()
        theirs.close()
        os.read(self._stderr.fileno(), 1)

    def send(self, number):
        if self.process.is_alive():
            with suppress(ProcessLookupError):  # it has just finished
                os.kill(self.process.pid, number)

    def wait(self):
        """The exit code, which is negative for a signal, and the standard error."""
        stderr = b""
        try:
            while self._stderr.poll(TIME_OUT) and (more := os.read(self._stderr.fileno(), 65536)):
                stderr += more
            self.process.join(TIME_OUT)
            assert self.process.exitcode is not None, "the command hangs"
        finally:
            self.send(signal.SIGKILL)
            self._stderr.close()
        assert b"Traceback" not in stderr, stderr.decode()
        return self.process.exitcode, stderr.decode()


def in_new_process(function, *arguments):
    with _context.Pool(1) as pool:
        return pool.apply(function, arguments)


def slurm_answers():
    if not os.environ.get("SLURM_CONF") or not shutil.which("sinfo"):
        return False
    return subprocess.run(["sinfo"], capture_output=True).returncode == 0

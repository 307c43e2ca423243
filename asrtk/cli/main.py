"""The `asrtk` program. A command's module is imported only when that command runs."""

import importlib
import io
import logging
import os
import signal
import sys
from contextlib import suppress

import click

from asrtk.base.batch import stop_notes, use_one_library_thread
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.base.memory import reuse_freed_memory
from asrtk.base.temporary import remove_temporaries
from asrtk.base.version import __version__
from asrtk.cli.flags import with_flags

COMMANDS = {
    "demo": "Train on two speakers, adapt to four others, and print the errors.",
    "adapt": "Adapt a model to each speaker, check the result, and say what it gained.",
    "enrol": "Record sentences in a local page, adapt to them, and download the result.",
    "serve": "Take dictation, in a page and from other programs, and learn from the corrections.",
    "versions": "List what the server has learnt, or go back to an earlier version.",
    "listen": "Print each sentence from a microphone or a pipe as it ends.",
    "prepare-data": "Make a data directory from a folder of recordings.",
    "validate-data": "Check a data directory, and its words against a lexicon.",
    "extract-mfcc": "Compute features from audio.",
    "train-hmm": "Train whole-word, monophone or tied triphone models.",
    "plan-hmm": "Start the same training for a cluster.",
    "accumulate-hmm": "Gather one shard's sums for a pass of that training, or of plan-ann's.",
    "advance-hmm": "Finish that pass from the merged sums.",
    "update-hmm": "Re-estimate a model once from merged statistics.",
    "build-tree": "Cluster a model's Gaussians into a tree.",
    "build-lm": "Estimate a Kneser-Ney language model.",
    "guess-pronunciations": "Write pronunciations for words that a model lacks.",
    "align": "Find the times of words or phones.",
    "score-confidence": "Score how well transcripts match their audio.",
    "relabel": "Find or mend the transcripts of single words.",
    "accumulate-stats": "Gather each speaker's Gaussian statistics.",
    "merge": "Join the shards of statistics, features, adaptations or text.",
    "adapt-smap": "Adapt Gaussians by structural or plain MAP.",
    "adapt-mllr": "Adapt by linear regression: plain, constrained or in an eigenspace.",
    "build-eigenspace": "Find the directions in which speakers' transforms vary.",
    "train-ann": "Train a hybrid network on a Gaussian model's alignments.",
    "plan-ann": "Start the same training for a cluster.",
    "adapt-ann": "Adapt a hybrid model's layers to each speaker.",
    "interpolate": "Blend adapted network weights with a prior's.",
    "apply-adaptation": "Write one speaker's adapted model.",
    "decode": "Recognise speech.",
    "score": "Count word errors, with intervals and a paired test.",
    "import": "Read a Sphinx, HTK or Kaldi model, or features.",
    "export": "Write a model, transforms or features for another program.",
    "report": "Write one HTML page about an experiment.",
    "info": "Describe a file that asrtk wrote.",
}


class _LazyCommands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = "import_" if cmd_name == "import" else cmd_name.replace("-", "_")
        return importlib.import_module(f"asrtk.cli.{module}").run

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            from difflib import get_close_matches

            nearest = get_close_matches(args[0], COMMANDS, 1)
            ctx.fail(f"No such command {args[0]!r}." + (f" Did you mean {nearest[0]!r}?" if nearest else ""))
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


class _WrongCall(click.ClickException):
    exit_code = 2


class _StderrHandler(logging.StreamHandler):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + with_flags(record.getMessage())


class _Program(_LazyCommands):
    def invoke(self, ctx: click.Context) -> object:
        log = logging.getLogger("asrtk")
        handler = _StderrHandler(sys.stderr)
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except UsageError as error:
            raise _WrongCall(with_flags(str(error))) from error
        except AsrtkError as error:
            raise click.ClickException(with_flags(str(error))) from error
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(
                f"{error.filename}: {error.strerror}" if error.filename else str(error)
            ) from error
        except MemoryError as error:
            raise click.ClickException(
                "out of memory; try fewer --jobs, or split the work with --shard"
            ) from error
        finally:
            log.removeHandler(handler)
            log.setLevel(logging.NOTSET)


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="asrtk", message="%(prog)s %(version)s")
def program() -> None:
    """Adapt a speech recogniser to a new voice from seconds of speech.

    Inputs come first and the output last. Try `asrtk demo`.
    """


def _stop(number: int, frame: object) -> None:
    # No exception to unwind the stack: Python drops one that is raised in h5py's callbacks.
    remove_temporaries()
    with suppress(OSError):
        note = " ".join(stop_notes.values()) or "Unfinished output was discarded."
        os.write(2, (b"\n" if os.isatty(2) else b"") + os.fsencode(f"Stopped. {note}\n"))
    # Dying of the signal itself waits for no worker thread, and tells a calling shell to stop too.
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # a container's first process is immune to its own signals


def main() -> None:
    reuse_freed_memory()
    use_one_library_thread()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    for name in ("SIGHUP", "SIGXCPU", "SIGBREAK"):  # Windows has only the last
        optional = getattr(signal, name, None)
        if optional and signal.getsignal(optional) != signal.SIG_IGN:  # as under nohup
            signal.signal(optional, _stop)
    program(prog_name="asrtk")

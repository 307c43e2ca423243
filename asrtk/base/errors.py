"""The errors that users see. Each message names the file, line or id, and the cause."""


class AsrtkError(Exception):
    """Bad data or files. A command prints the message and exits with 1.

    In Python it is raised for a wrong argument too. Its message names the file or argument, and the cause.

    Example:
        >>> try:
        ...     heard = recogniser.transcribe(upload)
        ... except asrtk.AsrtkError as error:
        ...     print(error)
    """


class UsageError(AsrtkError):
    """A wrong call. A command prints the message and exits with 2."""


class Cancelled(AsrtkError):
    """The caller stopped a job, by setting the event that it gave as `cancel`.

    Example:
        >>> try:
        ...     me = recogniser.adapt("my-recordings/", cancel=stop)
        ... except asrtk.Cancelled:
        ...     me = None
    """


class UtteranceError(AsrtkError):
    """One utterance is unusable. A batch names it, counts it and goes on."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(f"{reason}: {detail}" if detail else reason)
        self.detail = detail
        self.reason = reason  # a short phrase, the same for all faults of one kind


class OutputRefused(UsageError):
    """Writing this output would destroy another file. A command adds the call that was likely meant."""

    def __init__(self, path: object, message: str) -> None:
        super().__init__(f"{path}: {message}; nothing was written")
        self.path = path

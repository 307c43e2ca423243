"""The headings under which a long command's options stand, in --help and in the command reference.

To put an option in a group, add its flag to that group's line. An option in no group stands under the
first heading, so every kind of model should take it. "wav2vec2" stands for every CTC model.
"""

import click

_UNGROUPED = "Options"
_SEARCH = "--lm --grammar --lm-weight --word-penalty --silence-penalty --beam --max-active --lattice-beam"
_NEURAL = {"Whisper and wav2vec2 only": "--language --device"}
_WHISPER = {"Search (Whisper only)": "--beam-size --plain-window"}
_HMM_WORDS = {"Vocabulary (HMM models only)": "--lexicon --unknown-words --isolated --word-loop --phone-loop"}
_LAST = {
    "Reading the input": "--allow-commands --raw-rate --raw-format --encoding",
    "Running": "--jobs --shard --config --help",
}

GROUPS: dict[str, dict[str, str]] = {
    "decode": {
        "More outputs (every model)": "--txt --srt --vtt --ctm --json",
        **_NEURAL,
        **_WHISPER,
        "Language model and N-best lists (every model; wav2vec2 with --lm or --grammar)": (
            "--lm --lm-weight --nbest-list --nbest"
        ),
        "Search (HMM models; wav2vec2 with --lm or --grammar)": _SEARCH,
        "Adapting while decoding (HMM models and wav2vec2)": "--self-adapt --rounds --save-adaptation",
        "Rejecting unlikely results (HMM models and wav2vec2)": (
            "--reject --reject-level --threshold --per-frame --background --confidence"
        ),
        **_HMM_WORDS,
        "Tuning --self-adapt (Gaussian HMM models only)": (
            "--method --tau --tau-growth --levels --variances --forgetting --channel --channel-gain --warp "
            "--weigh-by --tree --eigenspace"
        ),
        **_LAST,
    },
    "adapt": {
        "Checking the result (every model)": "--test --check --screen --folds --count-words --verbose",
        **_NEURAL,
        **_WHISPER,
        "Language model and search (HMM models; wav2vec2 with --unsupervised)": _SEARCH,
        **_HMM_WORDS,
        "Training (Whisper and wav2vec2 only)": "--minutes --seed",
        "Estimating (HMM models only)": "--tree --eigenspace",
        **_LAST,
    },
    "enrol": {
        **_NEURAL,
        "Language model (HMM models and wav2vec2)": "--lm --grammar",
        **_HMM_WORDS,
        **_LAST,
    },
    "listen": {
        **_NEURAL,
        **_WHISPER,
        "Language model and search (as for `decode`)": _SEARCH,
        "Adapting while listening (HMM models and wav2vec2)": "--self-adapt --rounds --save-adaptation",
        **_HMM_WORDS,
        "Tuning --self-adapt (Gaussian HMM models only)": (
            "--method --tau --tau-growth --levels --variances --forgetting --channel --channel-gain --warp "
            "--weigh-by"
        ),
        **_LAST,
    },
    "serve": {
        "History and learning": "--history --keep-days --keep-megabytes --learn",
        **_NEURAL,
        "Language model (every model; Whisper takes no grammar)": "--lm --grammar",
        **_HMM_WORDS,
        **_LAST,
    },
    "align": {**_NEURAL, **_HMM_WORDS, **_LAST},
    "score-confidence": {
        "From scores to weights": "--alpha --beta --gamma --doubt --equal-mean",
        "For --measure log-odds": "--threshold --per-frame --background",
        "wav2vec2 only": "--language --device",
        "Language model and search (HMM models only)": _SEARCH,
        **_HMM_WORDS,
        **_LAST,
    },
    "adapt-ann": {
        "Whisper and wav2vec2 only": "--language --device --round --prior",
        "Hybrid models only": "--layers --silence-weight --speaker-priors --lexicon --unknown-words",
        **_LAST,
    },
}


def by_heading(command: str | None, options: list[click.Option]) -> dict[str, list[click.Option]]:
    """Sort `options` into the command's groups, in the table's order. Empty groups are left out."""
    remaining = {max(option.opts, key=len): option for option in options}
    grouped = {
        heading: [remaining.pop(flag) for flag in flags.split() if flag in remaining]
        for heading, flags in GROUPS.get(command or "", {}).items()
    }
    sections = {_UNGROUPED: list(remaining.values())} | grouped
    return {heading: members for heading, members in sections.items() if members}


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        for heading, members in by_heading(self.name, options).items():
            with formatter.section(heading):
                formatter.write_dl([row for option in members if (row := option.get_help_record(ctx))])

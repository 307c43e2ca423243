"""Reading what commands produce."""

import csv
import json


def error_rate(asrtk, model, part, out, *options):
    asrtk("decode", model, part.feats, out, *options)
    return json.loads(asrtk("score", part.text, out, "--json").stdout)["wer"]


def facts(asrtk, path):
    return json.loads(asrtk("info", path, "--json").stdout)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def lines_by_id(path):
    return {line.split()[0]: line.split()[1:] for line in path.read_text().splitlines()}


def write_text(path, transcripts):
    path.write_text("".join(f"{name} {' '.join(words)}\n" for name, words in transcripts.items()))
    return path

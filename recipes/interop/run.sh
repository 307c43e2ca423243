#!/usr/bin/env bash
# Kaldi's, HTK's and Sphinx's own files: import them, adapt them, export them, and compare with those tools.
# $ASRTK_SAMPLES names the folder of samples that docs/other-toolkits.md lists. Needs AN4.
# shellcheck disable=SC2154  # parse_recipe_args sets $exp and the other paths.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args interop "$@"
[[ -d ${ASRTK_SAMPLES:-}/kaldi/digits ]] || die "set ASRTK_SAMPLES to the folder of samples; see --help" 2
samples=$(realpath -- "$ASRTK_SAMPLES") an4=$exp/data/an4

# measure TABLE: after the stage has listed its systems.
measure() {
    "$python" "$recipes/interop/measure.py" "$1" "$exp" >"$exp/$1.table"
}

# begin FOLDER REFERENCE: the systems that `list` adds are in $exp/FOLDER, and scored against REFERENCE.
begin() {
    folder=$1 out=$exp/$1 reference=$2
    mkdir -p "$out"
    : >"$out/systems"
}

# list LABEL SYSTEM
list() {
    printf '%s\t%s\t%s\n' "$1" "$reference" "$out/$2.hyp" >>"$out/systems"
}

# adapted LABEL SYSTEM
adapted() {
    decode an4/held_out "$folder/$2" --adaptation "$out/$2.h5"
    list "$1" "$2"
}

# in_pocketsphinx LABEL SYSTEM MODEL...
in_pocketsphinx() {
    step "$out/$2.hyp" "$python" "$recipes/../benchmarks/peers/pocketsphinx_decode.py" "${@:3}" \
        "$an4/held_out" "$an4/lexicon.txt" "$an4/lm.arpa" "$out/$2.hyp"
    list "$1" "$2"
}

if stage 1 "Every model in, out and in again"; then
    prepare an4
    subset an4/test an4/adapt "n <= 5"
    subset an4/test an4/held_out "n > 5"
    stock=$("$python" -c 'import pocketsphinx; print(pocketsphinx.get_model_path("en-us/en-us"))')
    for source in "$samples"/{kaldi/{digits,mfa_sat},htk/{voxforge,prosodylab}} "$stock"; do
        system=${source##*/} toolkit=$(basename -- "${source%/*}")
        [[ $source != "$stock" ]] || toolkit=sphinx
        step "$exp/models/$system.h5" asrtk import "$toolkit" "$source" "$exp/models/$system.h5"
        step "$exp/exported/$system" asrtk export "$toolkit" "$exp/models/$system.h5" "$exp/exported/$system"
        step "$exp/again/$system.h5" asrtk import "$toolkit" "$exp/exported/$system" "$exp/again/$system.h5"
    done
fi

if stage 2 "Kaldi's digits"; then
    begin kaldi "$exp/kaldi/text"
    model=$exp/models/digits.h5 digits=$samples/kaldi/digits
    for part in train test; do step "$out/$part.h5" asrtk import kaldi "$digits/$part" "$out/$part.h5"; done
    step "$out/lm.arpa" asrtk build-lm "$digits/train/text" "$out/lm.arpa" --order 1
    step "$out/plain.hyp" asrtk decode "$model" "$out/test.h5" "$out/plain.hyp" --lm "$out/lm.arpa"
    step "$out/self.hyp" asrtk decode "$model" "$out/test.h5" "$out/self.hyp" --lm "$out/lm.arpa" \
        --self-adapt speaker --save-adaptation "$out/self.h5"
    step "$out/adapted" asrtk export kaldi "$model" "$out/adapted" --adaptation "$out/self.h5"
    # The archive holds only some of the transcribed utterances.
    awk 'NR == FNR { decoded[$1]; next } $1 in decoded' "$out/plain.hyp" "$digits/test/text" >"$reference"
    list unadapted plain
    list "--self-adapt speaker" self
    measure kaldi
fi

if stage 3 "Prosodylab's HTK model: alignment, and each method of adaptation"; then
    begin htk "$an4/held_out/text"
    model=$exp/models/prosodylab.h5 search=(--lm "$an4/lm.arpa")
    step "$out/ours.h5" asrtk train-hmm "$an4/train" "$an4/train/text" "$out/ours.h5" --lexicon "$an4/lexicon.txt"
    step "$out/ours.ctm" asrtk align "$out/ours.h5" "$an4/test" "$an4/test/text" "$out/ours.ctm"
    for part in train test adapt held_out; do features "an4/$part" --like "$model"; done
    with_text align an4/test "$out/prosodylab.ctm"
    statistics an4/train htk/train
    step "$out/space.h5" asrtk build-eigenspace "$model" "$out/train.stats.h5" "$out/space.h5"
    with_text accumulate-stats an4/adapt "$out/plain.stats.h5"
    with_text score-confidence an4/adapt "$out/log_odds.tsv" --measure log-odds
    statistics an4/adapt htk/weighted --confidence "$out/log_odds.tsv"
    estimate smap htk/plain htk/smap
    estimate smap htk/weighted htk/weighted
    estimate mllr htk/plain htk/mllr
    estimate mllr htk/plain htk/constrained --constrained
    estimate mllr htk/plain htk/eigenspace --eigenspace "$out/space.h5"
    automatic an4/adapt htk/automatic
    decode an4/held_out htk/plain
    list unadapted plain
    adapted adapt-smap smap
    adapted "adapt-smap, weighted by log-odds" weighted
    adapted adapt-mllr mllr
    adapted "adapt-mllr --constrained" constrained
    adapted "adapt-mllr --eigenspace" eigenspace
    adapted "asrtk adapt" automatic
    measure htk
fi

if stage 4 "Exports in PocketSphinx"; then
    begin sphinx "$an4/held_out/text"
    in_pocketsphinx original original en-us
    in_pocketsphinx "imported and exported" exported "$exp/exported/en-us"
    step "$out/adapted.h5" asrtk adapt en-us "$an4/adapt" "$out/adapted.h5" --lexicon "$an4/lexicon.txt"
    step "$out/adapted" asrtk export sphinx en-us "$out/adapted" --adaptation "$out/adapted.h5" --all-speakers
    in_pocketsphinx "after asrtk adapt" adapted --per-speaker "$out/adapted"
    step "$out/all.h5" asrtk accumulate-stats en-us "$an4/adapt" "$an4/adapt/text" "$out/all.h5" --pool \
        --lexicon "$an4/lexicon.txt" --no-constrained
    step "$out/mllr.h5" asrtk adapt-mllr en-us "$out/all.h5" "$out/mllr.h5" --classes 1
    for form in mllr mllr_matrix; do
        step "$out/$form" asrtk export sphinx en-us "$out/$form" --adaptation "$out/mllr.h5"
    done
    measure sphinx
fi

if stage 5 "Report"; then
    {
        measured_at
        echo "Models and features of other toolkits. All settings are the defaults."
        echo "AN4's test speakers are adapted on their first five sentences and tested on the rest."
        cat "$exp"/{kaldi,htk,sphinx}.table
    } | tee "$exp/RESULTS"
fi

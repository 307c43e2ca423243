# shellcheck shell=bash
# shellcheck disable=SC2154  # parse_recipe_args sets $exp and the other paths.
# The moves that the recipes share. Source this instead of lib.sh.
#
# A SET is a data directory under $exp/data, such as digits/test. A SYSTEM is a name under $exp for
# SYSTEM.stats.h5, SYSTEM.h5 (an adaptation) and SYSTEM.hyp. $model and ${search[@]} say what decodes.

# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "${BASH_SOURCE[0]}")/lib.sh"

# shellcheck disable=SC2034  # parse_recipe_args sets $conf for the recipes.
search=() scoring=() conf=

prepare() {
    "$python" "$recipes/common/prepare.py" "$1" "$corpora" "$exp/data/$1"
}

# train_swapped digits|intruders: a $model for choosing settings, of two other speakers. Its sets are in swapped/.
train_swapped() {
    model=$exp/swapped/model.h5
    "$python" "$recipes/common/prepare.py" "$1" "$corpora" "$exp/data/swapped" --dev george,nicolas
    features swapped/train
    train swapped/train "$model"
    features swapped/test --like "$model"
}

# subset SET NEW_SET CONDITION: an awk condition on n, an utterance's number within its speaker, and on s,
# the speaker's number. Both count from 1.
subset() {
    local from=$exp/data/$1 to=$exp/data/$2 file
    mkdir -p "$to"
    for file in wav.scp text utt2spk; do
        awk "NR == FNR { n = ++seen[\$2]; if (n == 1) number[\$2] = ++count; s = number[\$2]; kept[\$1] = $3; next }
            kept[\$1]" "$from/utt2spk" "$from/$file" >"$exp/.work/subset.$$"
        # A file that is written again, even unchanged, outdates the steps that read its folder.
        cmp -s "$exp/.work/subset.$$" "$to/$file" || cp "$exp/.work/subset.$$" "$to/$file"
    done
    rm "$exp/.work/subset.$$"
}

# features SET [OPTION...]
features() {
    sharded "$exp/feats/$1.h5" asrtk extract-mfcc "$exp/data/$1" "$exp/feats/$1.h5" "${@:2}"
}

# in_passes SET OUT PLANNER...: PLANNER writes the file that is added to its words. Every pass is a step of its
# own, so a rerun goes on from the last.
in_passes() {
    local feats=$exp/feats/$1.h5 work=${2%.h5}.passes passes pass next
    step "$work/0.h5" "${@:3}" "$work/0.h5"
    passes=$(asrtk info "$work/0.h5" --json | sed -n 's/.*"passes_left": *\([0-9]*\).*/\1/p')
    for ((pass = 0; pass < passes; pass++)); do
        next=$work/$((pass + 1)).h5
        ((pass + 1 < passes)) || next=$2
        sharded "$work/$pass.sums.h5" asrtk accumulate-hmm "$work/0.h5" "$work/$pass.h5" "$feats" "$work/$pass.sums.h5"
        step "$next" asrtk advance-hmm "$work/$pass.h5" "$work/$pass.sums.h5" "$next"
    done
}

# train SET MODEL [OPTION...]
train() {
    local inputs=("$exp/feats/$1.h5" "$exp/data/$1/text")
    if ((ASRTK_SHARDS == 1)); then
        step "$2" asrtk train-hmm "${inputs[@]}" "$2" "${@:3}"
    else
        in_passes "$1" "$2" asrtk plan-hmm "${inputs[@]}" "${@:3}"
    fi
}

# train_network SET HYBRID [OPTION...]: on the alignments of $model.
train_network() {
    local inputs=("$model" "$exp/feats/$1.h5" "$exp/data/$1/text")
    if ((ASRTK_SHARDS == 1)); then
        step "$2" asrtk train-ann "${inputs[@]}" "$2" "${@:3}"
    else
        in_passes "$1" "$2" asrtk plan-ann "${inputs[@]}" "${@:3}"
    fi
}

# with_text COMMAND SET OUT [OPTION...]: a command of the form MODEL FEATS TEXT OUT. $text overrides TEXT.
with_text() {
    sharded "$3" asrtk "$1" "$model" "$exp/feats/$2.h5" "${text:-$exp/data/$2/text}" "$3" "${@:4}"
}

# statistics SET SYSTEM [OPTION...]
statistics() {
    with_text accumulate-stats "$1" "$exp/$2.stats.h5" --no-constrained "${@:3}"
}

# estimate smap|mllr SYSTEM_WITH_STATISTICS SYSTEM [OPTION...]
estimate() {
    step "$exp/$3.h5" asrtk "adapt-$1" "$model" "$exp/$2.stats.h5" "$exp/$3.h5" "${@:4}"
}

# automatic SET SYSTEM [OPTION...]
automatic() {
    sharded "$exp/$2.h5" asrtk adapt "$model" "$exp/feats/$1.h5" "$exp/$2.h5" \
        --transcripts "$exp/data/$1/text" "${@:3}"
}

# untranscribed SET SYSTEM
untranscribed() {
    sharded "$exp/$2.h5" asrtk adapt "$model" "$exp/feats/$1.h5" "$exp/$2.h5" --unsupervised "${search[@]}"
}

# decode SET SYSTEM [OPTION...]
decode() {
    sharded "$exp/$2.hyp" asrtk decode "$model" "$exp/feats/$1.h5" "$exp/$2.hyp" "${search[@]}" "${@:3}"
}

# table TITLE SET [UNIT]: start a table of systems that are tested on SET.
table() {
    _table=$1 _test_set=$2 _unit=${3:--}
    _rows=$exp/.work/tables/$_stage.${1//[^[:alnum:]]/_}
    mkdir -p "${_rows%/*}"
    : >"$_rows"
}

# record METHOD AMOUNT SYSTEM: add SYSTEM.hyp to the table. AMOUNT may be -.
record() {
    printf '%s\t%s\t%s\t%s\t%s\t%s\n' "$_table" "$1" "$2" "$_unit" "data/$_test_set/text" "$3.hyp" >>"$_rows"
}

# evaluate METHOD AMOUNT SYSTEM [OPTION...]: decode the table's test set with SYSTEM.h5, and record it.
evaluate() {
    decode "$_test_set" "$3" --adaptation "$exp/$3.h5" "${@:4}"
    record "$1" "$2" "$3"
}

# baseline SYSTEM: the same without an adaptation.
baseline() {
    decode "$_test_set" "$1"
    record unadapted - "$1"
}

# weigh_recognised smap|ann SET FOLDER AMOUNT WEIGHTS...: a row for each way to weigh the recogniser's own
# transcripts of SET. WEIGHTS is none, paper, posterior, margin or best; the last two may end in :SHARE_DOUBTED.
weigh_recognised() {
    local text=$exp/$3/heard.hyp weights at share options confidence
    decode "$2" "$3/heard"
    for weights in "${@:5}"; do
        at=$3/${weights/:/_} share=0.5 confidence=()
        [[ $weights != *:* ]] || share=${weights#*:}
        case ${weights%:*} in
            paper) options=(--config "$conf/jang.toml") ;;
            posterior) options=(--measure posterior) ;;
            margin) options=(--doubt "$share") ;;
            best) options=(--measure log-odds --background best --doubt "$share") ;;
        esac
        if [[ $weights != none ]]; then
            with_text score-confidence "$2" "$exp/$at.tsv" --level word --equal-mean "${search[@]}" "${options[@]}"
            confidence=(--confidence "$exp/$at.tsv")
        fi
        if [[ $1 == smap ]]; then
            statistics "$2" "$at" "${confidence[@]}"
            estimate smap "$at" "$at"
        else
            with_text adapt-ann "$2" "$exp/$at.layers.h5" "${confidence[@]}"
            step "$exp/$at.h5" asrtk interpolate "$model" "$exp/$at.layers.h5" "$exp/$at.h5"
        fi
        evaluate "weights: ${weights/:/, doubting }" "$4" "$at"
    done
}

# relabelled METHOD AMOUNT SET SYSTEM: what `adapt --unsupervised` does for single words, in small commands.
relabelled() {
    local text=$exp/$4/heard.hyp
    step "$text" asrtk relabel "$model" "$exp/feats/$3.h5" "$text" --confidence "$exp/$4/heard.tsv"
    statistics "$3" "$4/first" --confidence "$exp/$4/heard.tsv"
    estimate mllr "$4/first" "$4/mllr"
    evaluate "$1, MLLR" "$2" "$4/mllr"
    statistics "$3" "$4/second" --confidence "$exp/$4/heard.tsv" --adaptation "$exp/$4/mllr.h5"
    estimate smap "$4/second" "$4/both" --adaptation "$exp/$4/mllr.h5"
    evaluate "$1, MLLR, then SMAP" "$2" "$4/both"
}

# word_errors JOB FILE...: a table of word_errors.py, for the end of RESULTS.
word_errors() {
    step --stdout "$exp/$1.results" "$python" "$recipes/common/word_errors.py" "$@"
}

# with_terms DECODER: part1/test with a list of its rare words, against part1/unadapted.hyp.
with_terms() {
    local data=$exp/data
    step --stdout "$exp/words.txt" "$python" "$recipes/common/word_errors.py" choose \
        "$data"/{part1/test,learners/train,learners/test}/text
    "$1" part1/test part1/words --words "$exp/words.txt"
    word_errors missed "$data/part1/test/text" "$exp/words.txt" "$exp"/part1/{unadapted,words}.hyp
}

# with_writing DECODER: part1/test with the transcripts of train as text, and with novels that are unrelated.
with_writing() {
    local data=$exp/data novels=$corpora/voices/en-kathleen/text.txt
    [[ -f $novels ]] || { echo "no $novels, so --text is not measured" >&2 && return; }
    "$1" part1/test part1/text --text "$data/learners/train/text"
    "$1" part1/test part1/unrelated --text "$novels"
    word_errors texts "$data/part1/test/text" "$exp"/part1/{unadapted,text,unrelated}.hyp
}

# measured_at: the first line of a RESULTS file.
measured_at() {
    local commit
    if commit=$(git -C "$recipes" describe --always --dirty --exclude '*' 2>/dev/null); then
        echo "Measured at commit $commit."
    else
        echo "Measured with $_version."
    fi
}

# finish NOTE...: write RESULTS, the plot and the page. Any $exp/*.results is appended to RESULTS.
finish() {
    local more
    printf '%s\n' "$(measured_at)" "$@" >"$exp/NOTES"
    {
        printf 'table\tmethod\tamount\tunit\treference\thypothesis\n'
        cat "$exp"/.work/tables/*
    } >"$exp/systems.tsv"
    asrtk report "$exp" "$exp/report.html" --results "$exp/RESULTS" --plot "$exp/curves.png" "${scoring[@]}"
    for more in "$exp"/*.results; do
        [[ ! -f $more ]] || { echo && cat "$more"; } >>"$exp/RESULTS"
    done
    cat "$exp/RESULTS"
}

# The digit recogniser, as $model. Call use_digits before the stages, and train_digits in one.
use_digits() {
    model=$exp/model.h5 search=(--isolated)
}

train_digits() {
    prepare digits
    features digits/train
    train digits/train "$model"
    features digits/test --like "$model"
}

# The same for the learners' recogniser.
use_learners() {
    model=$exp/model.h5 search=(--lm "$exp/data/learners/lm.arpa") lexicon=$exp/data/learners/lexicon.txt
    # shellcheck disable=SC2034  # For the recipes.
    prompts_note="The bigram holds all prompts, the test prompts too: it is a task grammar for comparing acoustic models."
}

prepare_learners() {
    prepare learners
    local data=$exp/data/learners
    [[ ! -f $data/prompts.txt ]] || step "$data/lm.arpa" asrtk build-lm "$data/prompts.txt" "$data/lm.arpa" --order 2
}

# train_learners N...: also the features of the adaptation sets of N sentences.
train_learners() {
    local sentences
    prepare_learners
    features learners/train
    train learners/train "$model" --lexicon "$lexicon"
    features learners/test --like "$model"
    for sentences; do features "learners/adapt_$sentences" --like "$model"; done
}

# search_weights TASK TEST_SET OPTION...: try weights and penalties on training speakers set aside.
search_weights() {
    local model=$exp/dev/model.h5 weight penalty
    features "$1/dev_train"
    train "$1/dev_train" "$model" "${@:3}"
    features "$1/$2" --like "$model"
    table "Search settings on training speakers set aside" "$1/$2" "language weight"
    for penalty in 5 20; do
        for weight in 16 19 22; do
            decode "$1/$2" "dev/${weight}_$penalty" --lm-weight "$weight" --word-penalty "$penalty"
            record "word penalty $penalty" "$weight" "dev/${weight}_$penalty"
        done
    done
}

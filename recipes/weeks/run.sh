#!/usr/bin/env bash
# Weeks of dictation through `asrtk serve`, corrected in rounds of 50, beside one `asrtk adapt` on it all.
# Needs the bench extra. For a short trial, set WEEKS_MODEL, WEEKS_VOICES, WEEKS_ROUND, WEEKS_DICTATED and
# WEEKS_TESTED.
# shellcheck disable=SC2154  # parse_recipe_args sets $recipes and $python.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args weeks "$@"
model=${WEEKS_MODEL:-openai/whisper-base} data=$exp/data/voices
read -ra voices <<<"${WEEKS_VOICES:-de-kerstin fa-1}"

# dictate VOICE SYSTEM [OPTION...]
dictate() {
    step "$exp/$1/$2" "$python" "$recipes/../benchmarks/weeks.py" "$model" "$data/$1"/{adapt,test} "$exp/$1/$2" \
        --language "${1%%-*}" --round "${WEEKS_ROUND:-50}" "${@:3}"
}

# tally TITLE VOICE SYSTEM...
tally() {
    "$python" "$recipes/voices/tally.py" "$1" "$exp" --voices "$2" --systems "${@:3}"
}

"$python" "$recipes/common/prepare.py" voices "$corpora" "$exp/data/whole"
for voice in "${voices[@]}"; do
    subset "whole/$voice/adapt" "voices/$voice/adapt" "n <= ${WEEKS_DICTATED:-400}"
    subset "whole/$voice/test" "voices/$voice/test" "n <= ${WEEKS_TESTED:-60}"
done

if stage 1 "Through the server"; then
    for voice in "${voices[@]}"; do dictate "$voice" rounds; done
fi

if stage 2 "One asrtk adapt on the same sentences"; then
    for voice in "${voices[@]}"; do
        out=$exp/$voice/adapt
        step "$out.h5" asrtk adapt "$model" "$data/$voice/adapt" "$out.h5" --language "${voice%%-*}"
        step "$out.hyp" asrtk decode "$model" "$data/$voice/test" "$out.hyp" --language "${voice%%-*}" \
            --adaptation "$out.h5"
    done
fi

if stage 3 "With a tenth of the corrections wrong"; then
    for voice in "${voices[@]}"; do dictate "$voice" wrong --wrong-every 10 --final-only; done
fi

if stage 4 "Whether uncorrected utterances would help"; then
    sets=()
    for voice in "${voices[@]}"; do sets+=("${voice%%-*}:$exp/data/whole/$voice/adapt"); done
    step --stdout "$exp/uncorrected.results" "$python" "$recipes/../benchmarks/self_training.py" "$model" "${sets[@]}"
fi

if stage 5 "Report"; then
    {
        measured_at
        echo "$model, told the language. Rates are in percent. Case, punctuation and the spelling of numbers do"
        echo "not count. * marks p < 0.01 in a paired test against a table's first column."
        for voice in "${voices[@]}"; do
            echo && cat "$exp/$voice/rounds/rounds.txt"
            for ((round = 1; ; round++)); do
                [[ -f $exp/$voice/rounds/$round.hyp ]] || break
                tally "Round $round" "$voice" "rounds/$((round - 1))" "rounds/$round"
            done
            if [[ -f $exp/$voice/adapt.hyp ]]; then
                tally "One asrtk adapt, and the server's last version" "$voice" adapt rounds/final
            fi
            if [[ -f $exp/$voice/wrong/final.hyp ]]; then
                tally "Unadapted; the last version; the same with wrong corrections" "$voice" rounds/{0,final} wrong/final
            fi
        done
        [[ ! -f $exp/uncorrected.results ]] || { echo && cat "$exp/uncorrected.results"; }
    } | tee "$exp/RESULTS"
fi

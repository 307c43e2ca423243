#!/usr/bin/env bash
# Whisper on voices of many languages: its search, the user's words and text, and adapting.
# Needs the neural extra, and about two CPU hours.
# shellcheck disable=SC2154  # parse_recipe_args sets $recipes and $python.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args voices "$@"
model=openai/whisper-base data=$exp/data/voices
# The other voices serve only to choose settings.
speakers=(as-1 de-kerstin el-1 en-kathleen fa-1 fi-1 hi-1 sl-1 th-1 tt-1)
mixed=(ja-mixed zh-mixed)

# hear VOICE SYSTEM [OPTION...]
hear() {
    step "$exp/$1/$2.hyp" asrtk decode "$model" "$data/$1/test" "$exp/$1/$2.hyp" --language "${1%%-*}" "${@:3}"
}

# adapted VOICE SENTENCES [SYSTEM [OPTION...]]
adapted() {
    local out=$exp/$1/${3:-$2}.h5
    step "$out" asrtk adapt "$model" "$data/$1/adapt_$2" "$out" --language "${1%%-*}" "${@:4}"
    hear "$1" "${3:-$2}" --adaptation "$out"
}

# in_runtime RUNTIME VOICE SYSTEM [OPTION...]: export, and decode there.
in_runtime() {
    local exported=$exp/exported/$1/$2_$3 hyp=$exp/$2/$1/$3.hyp
    step "$exported" asrtk export "$1" "$model" "$exported" "${@:4}"
    step "$hyp" "$python" "$recipes/../benchmarks/peers/whisper_runtimes.py" "$1" "$exported" "$data/$2/test" "$hyp"
}

# tally NAME TITLE OPTION...: a table for RESULTS.
tally() {
    "$python" "$recipes/voices/tally.py" "$2" "$exp" "${@:3}" >"$exp/$_stage.$1.results"
}

# development: the sets that settings are chosen on, in $exp/data/dev.
development() {
    prepare learners
    subset learners/dev_test dev/learners "n % 3 == 1"
    subset voices/de-kerstin/adapt dev/de-kerstin "n > 160"
    local voice
    for voice in fa-3 lt-1 pt-1 sl-2; do subset "voices/$voice/test" "dev/$voice" "n <= 30"; done
    cut -d ' ' -f 2- "$exp/data/learners/dev_train/text" >"$exp/learners.txt"
}

prepare voices

if stage 1 "The settings of the search and of training"; then
    development
    dev=$exp/data/dev
    step --stdout "$exp/1.settings.results" "$python" "$recipes/../benchmarks/search_settings.py" "$model" \
        "en:$dev/learners:$exp/learners.txt" "de:$dev/de-kerstin:$data/de-kerstin/writing.txt" \
        "fa:$dev/fa-3:$data/fa-1/writing.txt" "lt:$dev/lt-1" "pt:$dev/pt-1" "sl:$dev/sl-2"
    subset learners/dev_adapt_10 dev/learners_adapt "s % 8 == 2"
    subset learners/dev_test dev/learners_test "s % 8 == 2"
    step --stdout "$exp/1.training.results" "$python" "$recipes/../benchmarks/training_settings.py" "$model" \
        "en:$dev/learners_adapt:$dev/learners_test" "fa:$data/fa-3/adapt:$dev/fa-3" "lt:$data/lt-1/adapt:$dev/lt-1" \
        "pt:$data/pt-1/adapt:$dev/pt-1" "sl:$data/sl-2/adapt:$dev/sl-2"
fi

if stage 2 "The search"; then
    for voice in "${speakers[@]}" "${mixed[@]}"; do
        hear "$voice" greedy --beam-size 1
        hear "$voice" stock --json "$exp/$voice/stock.json"
    done
    tally search "Unadapted: errors of a greedy search, and of the default one" \
        --voices "${speakers[@]}" "${mixed[@]}" --systems greedy stock
    spaced=(as-1 de-kerstin el-1 en-kathleen fa-1 fi-1 hi-1 sl-1 tt-1)
    for voice in "${spaced[@]}"; do cat "$data/$voice/test/text"; done >"$exp/spaced.text"
    for voice in "${spaced[@]}"; do cat "$exp/$voice/stock.json"; done >"$exp/spaced.json"
    "$python" "$recipes/common/word_errors.py" probabilities "$exp"/spaced.{text,json} >"$exp/2.words.results"
fi

if stage 3 "The speaker's text and words"; then
    for voice in de-kerstin en-kathleen fa-1; do hear "$voice" text --text "$data/$voice/writing.txt"; done
    tally text "With --text, and no speech" --voices de-kerstin en-kathleen fa-1 --systems stock text
    prepare learners
    step --stdout "$exp/words.txt" "$python" "$recipes/common/word_errors.py" choose \
        "$data/en-kathleen/test/text" "$exp/data/learners/train/text" "$data/en-kathleen/adapt/text"
    hear en-kathleen words --words "$exp/words.txt"
    step --stdout "$exp/3.words.results" "$python" "$recipes/common/word_errors.py" missed \
        "$data/en-kathleen/test/text" "$exp/words.txt" "$exp"/en-kathleen/{stock,words}.hyp
fi

if stage 4 "Ten sentences"; then
    for voice in "${speakers[@]}"; do adapted "$voice" 10; done
    tally ten "asrtk adapt, from ten sentences" --voices "${speakers[@]}" --systems stock 10
fi

if stage 5 "More sentences"; then
    for count in 50 200; do
        for voice in fa-1 de-kerstin; do adapted "$voice" "$count"; done
    done
    tally more "asrtk adapt, by the number of sentences" --voices de-kerstin fa-1 --systems stock 10 50 200
    adapted fa-1 400
    hear fa-1 400_text --adaptation "$exp/fa-1/400.h5" --text "$data/fa-1/writing.txt"
    tally most "asrtk adapt, from 400 sentences, and with the speaker's text" --voices fa-1 --systems stock 400 400_text
    for count in 50 100; do adapted en-kathleen "$count"; done
    tally well "A voice that Whisper hears well" --voices en-kathleen --systems stock 10 50 100
fi

if stage 6 "In faster-whisper and whisper.cpp, with their default settings"; then
    for runtime in faster-whisper whisper.cpp; do
        for voice in de-kerstin fa-1; do
            in_runtime "$runtime" "$voice" stock
            in_runtime "$runtime" "$voice" 200 --adaptation "$exp/$voice/200.h5"
        done
        tally "$runtime" "From 200 sentences, in $runtime" --voices de-kerstin fa-1 \
            --systems "$runtime/stock" "$runtime/200"
    done
fi

if stage 7 "whisper-small"; then
    for voice in fa-1 sl-1; do
        model=openai/whisper-small hear "$voice" small
        model=openai/whisper-small adapted "$voice" 10 small_10
    done
    tally small "whisper-small, from ten sentences" --voices fa-1 sl-1 --systems small small_10
fi

if stage 8 "Ten sentences, with another seed"; then
    for voice in "${speakers[@]}"; do adapted "$voice" 10 10_seed_1 --seed 1; done
    tally seed "asrtk adapt, from ten sentences: another seed, and the mean of both" --voices "${speakers[@]}" \
        --systems stock 10_seed_1 --mean 10 10_seed_1
fi

if stage 9 "Report"; then
    {
        measured_at
        echo "$model, told the language. Error rates in percent: CER for Chinese, Japanese and Thai, else WER."
        echo "Case, punctuation and the spelling of numbers do not count. * marks p < 0.01 in a paired test."
        for table in "$exp"/*.results; do echo && cat "$table"; done
    } | tee "$exp/RESULTS"
fi

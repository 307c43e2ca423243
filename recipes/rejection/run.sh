#!/usr/bin/env bash
# Log-odds rejection (Plötz and Fink): unsupervised MLLR on digits mixed with foreign utterances, and en-us
# under a grammar, which needs the sphinx extra.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args rejection "$@"
search=(--isolated)

# adapted METHOD KIND NAME [OPTION...]: over three draws, adapt on the recogniser's own output.
# Options go to score-confidence; with none, nothing is rejected.
adapted() {
    local draw set at weights text
    for draw in 0 1 2; do
        set=intruders/$2_$draw at=$emission/$2_$draw weights=()
        decode "$set" "$at/heard"
        text=$exp/$at/heard.hyp
        if (($# > 3)); then
            with_text score-confidence "$set" "$exp/$at/$3.tsv" --measure log-odds "${@:4}"
            weights=(--confidence "$exp/$at/$3.tsv")
        fi
        statistics "$set" "$at/$3" "${weights[@]}"
        estimate mllr "$at/$3" "$at/$3"
        evaluate "$1" - "$at/$3"
    done
}

if stage 1 "Train"; then
    prepare intruders
    features intruders/train
    for emission in continuous semi; do train intruders/train "$exp/$emission.h5" --emission $emission; done
    for set in test {clean,mixed}_{0,1,2}; do features "intruders/$set" --like "$exp/continuous.h5"; done
fi

if stage 2 "The paper's Tables 1 and 2"; then
    for emission in continuous semi; do
        model=$exp/$emission.h5
        table "${emission/semi/semi-continuous} model" intruders/test
        baseline "$emission/unadapted"
        adapted "clean, no rejection" clean all
        adapted "clean, prior background" clean prior --background prior
        adapted "intruders, no rejection" mixed all
        for background in prior flat; do
            adapted "intruders, $background background" mixed $background --background $background
            for threshold in 0 200; do
                adapted "intruders, $background background, threshold $threshold" mixed "${background}_$threshold" \
                    --background $background --threshold $threshold
            done
        done
        adapted "intruders, the paper's threshold of -100" mixed paper --config "$conf/ploetz.toml"
        for kind in clean:clean mixed:intruders; do
            for draw in 0 1 2; do
                untranscribed "intruders/${kind%:*}_$draw" "$emission/${kind%:*}_$draw/automatic"
                evaluate "${kind#*:}, asrtk adapt" - "$emission/${kind%:*}_$draw/automatic"
                relabelled "${kind#*:}, relabel" - "intruders/${kind%:*}_$draw" "$emission/${kind%:*}_$draw/relabelled"
            done
        done
    done
fi

if stage 3 "Relabelling with the speakers swapped, where its limits were chosen"; then
    train_swapped intruders
    table "continuous model, with the speakers swapped" swapped/test
    baseline swapped/unadapted
    for kind in clean:clean mixed:intruders; do
        for draw in 0 1 2; do
            features "swapped/${kind%:*}_$draw" --like "$model"
            relabelled "${kind#*:}, relabel" - "swapped/${kind%:*}_$draw" "swapped/${kind%:*}_$draw"
        done
    done
fi

if stage 4 "en-us: its threshold on training speakers, and the test"; then
    prepare numbers
    prepare_learners
    subset learners/train numbers/dev_sentences "n == 1"
    subset learners/test numbers/test_sentences "s % 3 == 1"
    model=en-us
    for set in numbers/{dev,test}_{numbers,intruders,accented,sentences}; do
        search=(--grammar "$recipes/stock/digits.gram")
        [[ $set != *sentences ]] ||
            search=(--lm "$exp/data/learners/lm.arpa" --lexicon "$exp/data/learners/lexicon.txt")
        features "$set" --like en-us
        mkdir -p "$exp/numbers"
        for system in "$set" "$set.prior"; do
            step "$exp/$system.hyp" asrtk decode en-us "$exp/feats/$set.h5" "$exp/$system.hyp" "${search[@]}" \
                --confidence "$exp/$system.tsv"
            [[ $set == */test_* ]] || break
            search+=(--background prior)
        done
    done
    "$python" "$recipes/rejection/stock.py" "$exp/numbers" >"$exp/stock.results"
fi

if stage 5 "Wrong rejections against wrong acceptances, and the report"; then
    mkdir -p "$exp/confidence"
    for emission in continuous semi; do cp "$exp/$emission/mixed_0/prior.tsv" "$exp/confidence/$emission.tsv"; done
    "$python" "$recipes/rejection/trade_off.py" "$exp" "$exp/trade_off.png" >"$exp/trade_off.results"
    finish "Each of four accented speakers gives 30 untranscribed digits; the intruders are 10 AN4 utterances" \
        "under the same name. Three draws are pooled. Thresholds are the calibrated ones unless a row gives one."
fi

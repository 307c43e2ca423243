#!/usr/bin/env bash
# Continuous speech: letters and numbers from CMU's AN4, from monophones to speaker-adaptive training.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname -- "$0")/../common/experiment.sh"
parse_recipe_args an4 "$@"
lexicon=$exp/data/an4/lexicon.txt search=(--lm "$exp/data/an4/lm.arpa")

if stage 1 "Features"; then
    prepare an4
    features an4/train
    features an4/test
fi

if stage 2 "Train"; then
    train an4/train "$exp/mono.h5" --lexicon "$lexicon" --context mono
    train an4/train "$exp/tri.h5" --lexicon "$lexicon"
    train an4/train "$exp/semi.h5" --lexicon "$lexicon" --emission semi
    train an4/train "$exp/sat.h5" --lexicon "$lexicon" --sat
fi

if stage 3 "The triphones again, in four shards a pass, as a cluster trains them"; then
    ASRTK_SHARDS=4 train an4/train "$exp/sharded.h5" --lexicon "$lexicon"
fi

if stage 4 "Decode"; then
    table "Test speakers" an4/test
    model=$exp/tri.h5
    baseline tri
    decode an4/test tri_self --self-adapt speaker
    record "triphones, self-adapted" - tri_self
    for system in mono:monophones "semi:semi-continuous triphones" "sharded:triphones, trained in four shards"; do
        model=$exp/${system%%:*}.h5
        decode an4/test "${system%%:*}"
        record "${system#*:}" - "${system%%:*}"
    done
    model=$exp/sat.h5
    decode an4/test sat_self --self-adapt speaker
    record "speaker-adaptive, self-adapted" - sat_self
fi

if stage 5 "Search settings"; then
    search_weights an4 dev --lexicon "$lexicon"
    model=$exp/dev/sat.h5
    train an4/dev_train "$model" --lexicon "$lexicon" --sat
    table "Speaker-adaptive and self-adapted, on training speakers set aside" an4/dev
    for penalty in -10 5 20; do
        decode an4/dev "dev/sat_$penalty" --self-adapt speaker --word-penalty=$penalty
        record "word penalty $penalty" - "dev/sat_$penalty"
    done
fi

if stage 6 "Report"; then
    finish "CMU's AN4 with its uniform unigram. The unadapted system is the default triphone model." \
        "Self-adapted systems use the test speech without transcripts. All settings are the defaults."
fi

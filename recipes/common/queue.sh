# shellcheck shell=bash
# Runs a folder of task scripts, here or on Slurm, and stops them on a signal. Used by lib.sh.

# _run_tasks FOLDER I...: run FOLDER/I.sh for each I. Fails if any does, but lets the others finish.
_run_tasks() {
    local folder=$1 status=0 traps cores signal
    shift
    local job_name=asrtk.${folder##*.} earlier=${!:-}
    traps=$(trap -p INT TERM HUP)
    for signal in INT TERM HUP; do
        # shellcheck disable=SC2064  # The signal's name is meant to be fixed now.
        trap "_cancel_tasks $signal" "$signal"
    done
    # Job control gives the tasks a process group, by which all their children can be reached.
    set -m
    if [[ $ASRTK_QUEUE == slurm ]]; then
        _submit_arrays "$@" </dev/null >/dev/null 2>"$folder/queue.out" &
    else
        cores=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc)
        printf '%s.sh\n' "$@" >"$folder/list"
        (cd "$folder" && exec xargs -n 1 -P "$cores" bash) <"$folder/list" >"$folder/queue.out" 2>&1 &
    fi
    set +m
    wait $! || status=$?
    # A killed task can leave workers behind, and a failed sbatch a job that is still running.
    ((status == 0)) || _stop_tasks $!
    trap - INT TERM HUP
    eval "$traps"
    return "$status"
}

# _submit_arrays I...: for the calling _run_tasks. An index must be below MaxArraySize, so task I is element
# I % size of the array that starts at I - I % size.
_submit_arrays() {
    local size options i base output arrays=() jobs=() status=0
    size=$(scontrol show config 2>/dev/null | sed -n 's/^MaxArraySize *= *\([1-9][0-9]*\).*/\1/p') || true
    : "${size:=1001}"
    read -ra options <<<"$ASRTK_SBATCH_OPTIONS"
    for i; do arrays[i - i % size]+=,$((i % size)); done
    for base in "${!arrays[@]}"; do
        # shellcheck disable=SC2016  # Expanded on the node.
        printf '#!/usr/bin/env bash\nexec bash "$((SLURM_ARRAY_TASK_ID + %d)).sh"\n' "$base" >"$folder/array$base.sh"
        # Slurm reads this path as a pattern, in which % can be escaped but a backslash cannot.
        output=${folder//%/%%}/$base+%a.out
        [[ $folder != *\\* ]] || output=/dev/null
        sbatch "${options[@]}" --wait --array="${arrays[base]#,}" --job-name="$job_name" --export=ALL \
            --chdir="$folder" --output="$output" "$folder/array$base.sh" &
        jobs+=($!)
    done
    for i in "${jobs[@]}"; do wait "$i" || status=$?; done
    return "$status"
}

# _stop_tasks GROUP: end the process group and the Slurm job of the calling _run_tasks.
_stop_tasks() {
    local tries
    kill -TERM -- "-$1" 2>/dev/null || true
    for ((tries = 0; tries < 30; tries++)); do
        kill -0 -- "-$1" 2>/dev/null || break
        sleep 0.1
    done
    kill -KILL -- "-$1" 2>/dev/null || true
    if [[ $ASRTK_QUEUE == slurm ]]; then
        scancel --user="$UID" --name="$job_name" || true
        for ((tries = 0; tries < 50; tries++)); do
            [[ -n $(squeue --noheader --user="$UID" --name="$job_name") ]] || break
            sleep 0.2
        done
    fi
}

_cancel_tasks() {
    trap '' INT TERM HUP
    [[ ${!:-} == "$earlier" ]] || _stop_tasks $!
    rm -rf "$folder"
    echo "stopped by SIG$1; a rerun continues from here" >&2 || true
    # Dying of the signal itself tells a calling script to stop too.
    trap - "$1"
    kill "-$1" "$BASHPID"
    exit $((128 + $(kill -l "$1")))
}

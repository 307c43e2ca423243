# shellcheck shell=bash
# What every recipe is written with: parse_recipe_args, stage, step and sharded. Needs bash 4.4.
#
# Logs go to $exp/log; stamps, shards and task scripts to $exp/.work.

_common=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")" && pwd)
# shellcheck source-path=SCRIPTDIR
source "$_common/cmd.sh"
# shellcheck source-path=SCRIPTDIR
source "$_common/queue.sh"

# die MESSAGE [STATUS]
die() {
    printf 'error: %s\n' "$1" >&2
    exit "${2:-1}"
}

_usage() {
    # The recipe's opening comment describes it.
    sed -n '1d; /^#/!q; /shellcheck/d; s/^# \{0,1\}//p' "$0"
    cat <<EOF

Usage: $0 [OPTIONS] [CORPORA]

  CORPORA         the folder that holds the corpora (default: \$ASRTK_CORPORA)
  --stage N       start at stage N
  --stop-stage N  stop after stage N
  --exp DIR       where the results go (default: exp/$1)
  --help          show this text

Steps that are up to date are skipped. $_common/cmd.sh chooses between this machine and Slurm.

Stages:
EOF
    sed -n 's/^[^#]*\bstage \([0-9]\{1,\}\) "\([^"]*\)".*/  \1  \2/p' "$0"
}

# Sets $python to the interpreter that runs asrtk, which has the libraries that the recipes need.
_find_python() {
    local venv=${recipes%/*}/.venv/bin program first_line candidate
    type -P asrtk >/dev/null || export PATH=$venv:$PATH
    program=$(type -P asrtk) || die "asrtk is neither on PATH nor in $venv: install it first"
    read -r first_line <"$program" || true
    first_line=${first_line#'#!'}
    # When the interpreter's path is long or has spaces, pip starts it from a shell script beside it.
    program=$(realpath -- "$program")
    for candidate in "${first_line#/usr/bin/env }" "${program%/*}/python3" "$venv/python3" python3; do
        [[ ${candidate##*/} == python* ]] && python=$(type -P -- "$candidate") && return
    done
    die "found no Python for $program"
}

# parse_recipe_args NAME "$@": sets $exp, $corpora, $recipes, $conf and $python, all absolute.
parse_recipe_args() {
    local name=$1 folders=()
    shift
    exp=exp/$name _first_stage=0 _last_stage=999999
    while (($#)); do
        case $1 in
            -h | --help) _usage "$name"; exit 0 ;;
            --stage=* | --stop-stage=* | --exp=*) set -- "${1%%=*}" "${1#*=}" "${@:2}"; continue ;;
            --stage | --stop-stage)
                [[ ${2:-} =~ ^[0-9]+$ ]] || die "$1 needs a number" 2
                if [[ $1 == --stage ]]; then _first_stage=$((10#$2)); else _last_stage=$((10#$2)); fi
                shift ;;
            --exp) [[ -n ${2:-} ]] || die "--exp needs a folder" 2; exp=$2; shift ;;
            -*) die "unknown option $1; see --help" 2 ;;
            *) folders+=("$1") ;;
        esac
        shift
    done
    ((${#folders[@]} <= 1)) || die "expected one corpus folder, not ${#folders[@]}; see --help" 2
    ((_first_stage <= _last_stage)) || die "--stage comes after --stop-stage" 2
    corpora=${folders[0]:-${ASRTK_CORPORA:-}}
    [[ -n $corpora ]] || die "give the corpus folder as an argument or in \$ASRTK_CORPORA" 2
    [[ -d $corpora ]] || die "the corpus folder $corpora does not exist"
    [[ $ASRTK_SHARDS =~ ^[1-9][0-9]*$ ]] || die "ASRTK_SHARDS must be 1 or more, not $ASRTK_SHARDS" 2
    case $ASRTK_QUEUE in
        local) ;;
        slurm) type -P sbatch >/dev/null || die "ASRTK_QUEUE is slurm, but sbatch is not on PATH" ;;
        *) die "ASRTK_QUEUE must be local or slurm, not $ASRTK_QUEUE" 2 ;;
    esac

    corpora=$(realpath -- "$corpora") exp=$(realpath -m -- "$exp") recipes=${_common%/*}
    # shellcheck disable=SC2034  # For the recipes.
    conf=${recipes%/*}/conf
    _find_python
    _version=$(asrtk --version) || die "asrtk --version failed"
    mkdir -p "$exp/log" "$exp/.work" || die "cannot write in $exp"
}

# stage N TITLE: true when stage N should run.
stage() {
    (($1 >= _first_stage && $1 <= _last_stage)) || return 1
    _stage=$1
    printf '== Stage %s: %s\n' "$1" "$2" >&2
}

# step [--stdout] OUT COMMAND...: make OUT, unless this command already made it from these inputs.
# With --stdout, OUT is what the command prints.
step() {
    local capture='' name inputs
    [[ $1 != --stdout ]] || { capture=yes; shift; }
    _is_outdated "$@" || return 0
    _make "$@"
}

# sharded OUT asrtk SUBCOMMAND ARGS...: a step in $ASRTK_SHARDS parts, which are then merged.
sharded() {
    local out=$1 capture='' name inputs word i shard command folder shards=() pending=() names=()
    for word in "${@:2}" ''; do [[ $word != "$out" ]] || break; done
    [[ -n $word ]] || die "sharded: $out is not among the command's arguments" 2
    if ((ASRTK_SHARDS == 1)); then
        step "$@"
        return
    fi
    _is_outdated "$@" || return 0
    shift
    folder=$(mktemp -d "$exp/.work/tasks.XXXXXXXX") || exit
    for ((i = 1; i <= ASRTK_SHARDS; i++)); do
        names[i]=$name.$i-of-$ASRTK_SHARDS
        shard=$exp/.work/shards/$name/$i-of-$ASRTK_SHARDS.${out##*/}
        shards+=("$shard")
        _stamp_says "${names[i]}" "$inputs $(_fingerprint "$shard")" && continue
        command=()
        for word; do
            if [[ $word == "$out" ]]; then command+=("$shard"); else command+=("$word"); fi
        done
        _write_task "$folder/$i.sh" "${names[i]}" "$shard" "${command[@]}" --shard "$i/$ASRTK_SHARDS"
        pending+=("$i")
    done
    ((${#pending[@]} == 0)) || _run_or_die "$folder" "${pending[@]}"
    rm -rf "$folder"
    _make "$out" asrtk merge "${shards[@]}" "$out"
}

_fingerprint() {
    "$python" -I -S "$_common/fingerprint.py" "$@"
}

_stamp_says() {
    local stamp=$exp/.work/stamps/$1.stamp
    [[ -f $stamp && $(<"$stamp") == "$2" ]]
}

# _is_outdated OUT COMMAND...: also sets the caller's $name (OUT within $exp) and $inputs (a digest).
_is_outdated() {
    local digests
    (($# >= 2)) || die "a step needs an output and a command" 2
    name=$(realpath -m -- "$1")
    if [[ $name == "$exp"/* ]]; then name=${name#"$exp"/}; else name=outside$name; fi
    digests=$(_fingerprint "$1" "$exp" "$_version" "${@:2}") || exit
    inputs=${digests% *}
    if _stamp_says "$name" "$digests"; then
        printf '%s: up to date\n' "$name" >&2
        return 1
    fi
    printf '%s\n' "$name" >&2
}

# _make OUT COMMAND...: run a single task for the caller's $name and $inputs.
_make() {
    local folder names=([1]="$name")
    folder=$(mktemp -d "$exp/.work/tasks.XXXXXXXX") || exit
    _write_task "$folder/1.sh" "$name" "$@"
    _run_or_die "$folder" 1
    rm -rf "$folder"
}

# _write_task SCRIPT NAME OUT COMMAND...: the task stamps its own output, so work that is finished
# survives the failure of other shards. Every value is quoted by bash itself, and so stays text.
_write_task() {
    local script=$1 log=$exp/log/$2.log stamp=$exp/.work/stamps/$2.stamp out=$3
    shift 3
    mkdir -p -- "${log%/*}" "${stamp%/*}" "$(dirname -- "$out")" || exit
    rm -f "$stamp"
    printf '# %s\n' "${*@Q}" >"$log" || exit
    {
        printf '%s=%q\n' log "$log" stamp "$stamp" out "$out" inputs "$inputs" capture "$capture" \
            here "$PWD" python "$python" common "$_common"
        printf 'set -- %s\nsource %q\n' "${*@Q}" "$_common/task.sh"
    } >"$script" || exit
}

# _run_or_die FOLDER I...: on failure, show the logs of those of the caller's ${names[I]} that failed.
# Only a task's own stamp, which _write_task removed, proves that it ran: sbatch also succeeds for a job
# that was cancelled while it waited.
_run_or_die() {
    local folder=$1 i log stamp output patience=0 failed=''
    # A shared file system may show another node's files late.
    _run_tasks "$@" && [[ $ASRTK_QUEUE == slurm ]] && patience=$ASRTK_FILE_DELAY
    for i in "${@:2}"; do
        stamp=$exp/.work/stamps/${names[i]}.stamp log=$exp/log/${names[i]}.log
        while [[ ! -s $stamp ]] && ((patience-- > 0)); do sleep 1; done
        [[ ! -s $stamp || $(<"$stamp") != "$inputs "* ]] || continue
        failed=yes
        echo "# the task did not finish" >>"$log"
        # The queue's own complaints, such as a time limit or an unknown partition.
        for output in "$folder"/*+*.out; do
            [[ -s $output ]] || continue
            output=${output##*/}
            ((${output%.out} != i)) || cat "$folder/$output" >>"$log"
        done
        cat "$folder/queue.out" >>"$log" 2>/dev/null || true
        printf -- '--- the end of %s\n' "$log" >&2
        tail -n 20 "$log" >&2
    done
    [[ -n $failed ]] || return 0
    rm -rf "$folder"
    die "could not make $name"
}

# shellcheck shell=bash
# shellcheck disable=SC2034 # the scripts that source this one read its variables
# What the job scripts share. Each works inside a SLURM job, and under plain mpirun outside one.
jobs=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# shellcheck source=jobs/site.sh
source "$jobs/site.sh"
[[ $HALEX != */* ]] || HALEX=$(realpath "$HALEX")
ranks=${SLURM_NTASKS:-$HALEX_RANKS}

# Print the comment at the top of the script, and fail.
usage() {
  sed -n '2,/^[^#]/{/^#SBATCH/d;/shellcheck/d;s/^# \{0,1\}//p}' "$0" >&2
  exit 2
}

# launch RANKS ARGUMENT...: run halex and return its status. SIGUSR1 is passed on, so that the run stops with
# a checkpoint, and so are the signals that end a job.
launch() {
  local count=$1 launcher child status=0 signalled
  shift
  if [ -n "${SLURM_JOB_ID:-}" ]; then
    read -ra launcher <<<"$HALEX_LAUNCHER"
  else
    read -ra launcher <<<"$HALEX_MPIRUN"
  fi
  "${launcher[@]}" -n "$count" "$HALEX" "$@" </dev/null &
  child=$!
  trap 'signalled=1; kill -USR1 "$child"' USR1
  trap 'kill -TERM "$child"; wait "$child"; exit 143' INT TERM
  while :; do
    signalled='' status=0
    wait "$child" || status=$?
    [ -n "$signalled" ] || break
  done
  trap - USR1 INT TERM
  return "$status"
}

# Split ARGUMENT... at "--" into the arrays `items` and `options`.
split_arguments() {
  items=()
  while [ $# -gt 0 ] && [ "$1" != -- ]; do
    items+=("$1")
    shift
  done
  options=("${@:2}")
}

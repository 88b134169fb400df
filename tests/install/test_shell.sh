#!/usr/bin/env bash
# The man page and the completion agree with the program.
set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")
halex=$(realpath "${HALEX_BUILD:-build}/halex")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
touch a.yaml a.h5 a.txt
# shellcheck source=/dev/null
source "$root/cmake/completion.bash"

# The completions of the last word, on one line.
offers() {
  COMP_WORDS=("$halex" "$@")
  COMP_CWORD=$#
  _halex "$halex" "${COMP_WORDS[COMP_CWORD]}" "${COMP_WORDS[COMP_CWORD - 1]}"
  echo "${COMPREPLY[*]}"
}

expect() {
  [[ $1 == "$2" ]] || { echo "got '$1', not '$2'"; exit 1; }
}

expect "$(offers ru)" run
expect "$(offers run --res)" --restart
expect "$(offers converge --lev)" --levels
expect "$(offers run a)" a.yaml
expect "$(offers diff a)" a.h5
expect "$(offers run a.yaml --set time.sch)" time.scheme=

page=$(sed 's/\\-/-/g' "$root/docs/halex.1")
for word in $(offers "") $(offers run -); do
  grep -qE -- "^\.BI? (halex )?$word( |$)" <<<"$page" || { echo "the man page lacks $word"; exit 1; }
done
if command -v groff >/dev/null; then expect "$(groff -man -ww -z "$root/docs/halex.1" 2>&1)" ""; fi

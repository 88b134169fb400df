# shellcheck shell=bash
# Bash completion for halex. Commands and options come from the program's own help, which starts no MPI.

_halex() {
  local program=$1 word=$2 previous=$3 words="" pattern='!*.@(yaml|yml|json)'
  program=${program/#\~/$HOME}
  if ((COMP_CWORD == 1)); then
    words="$("$program" --help 2>/dev/null | sed -n 's/^  \([a-z]\+\) .*/\1/p') --help --version"
  elif [[ $word == -* ]]; then
    words="$("$program" "${COMP_WORDS[1]}" --help 2>/dev/null | sed -n 's/^  \(-[-a-z]\+\) .*/\1/p') --help"
  elif [[ $previous == --set ]]; then
    words="parameters. grid. data. define. equations. initial. boundary. exact. darcy. network. space.advection=
      space.method= space.diffusion_order= time.end= time.scheme= time.dt= time.cfl= time.rtol= time.atol= time.max_dt=
      exponential.engine= exponential.tol= subdomains. output.every= output.times= checkpoint."
    compopt -o nospace 2>/dev/null
  fi
  if [[ $words ]]; then
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
    return
  fi
  case ${COMP_WORDS[1]} in
    diff | plot) pattern='!*.h5' ;;
    scaling) pattern='!*.json' ;;
  esac
  [[ $previous == -* ]] && pattern=""
  compopt -o filenames 2>/dev/null
  mapfile -t COMPREPLY < <(shopt -s extglob && compgen -o plusdirs -f -X "$pattern" -- "$word")
}

complete -F _halex halex

# Sourced by the scripts beside it: makes .venv, installs coordee in it, and puts it first on PATH.
#   PYTHON=python3.12     the interpreter to build it with
#   COORDEE_MPI=system    use the MPI on PATH, not the mpich wheel

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$checkout/.venv"
mpi_extra=mpich
if [ "${COORDEE_MPI:-}" = system ]; then
  venv="$checkout/.venv-system-mpi"
  mpi_extra=
fi

# prepare_environment [EXTRA]. It prints to standard error only, so that --json stays clean.
prepare_environment() {
  local python=${PYTHON:-python3} extras stamp wanted
  extras=$(echo $mpi_extra ${1:-} | tr ' ' ,)
  stamp="$venv/installed-$extras"
  wanted="$checkout $(cksum <"$checkout/pyproject.toml")"
  if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "coordee needs Python 3.11 or later, which $python is not; name one with PYTHON=" >&2
      exit 1
    fi
    echo "Installing coordee${extras:+[$extras]} in $venv; this happens once." >&2
    "$python" -m venv "$venv" >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -e "$checkout${extras:+[$extras]}" >&2
    "$venv/bin/python" -m compileall -q "$checkout/coordee" >&2  # or every rank may compile it at every start
    echo "$wanted" | tee "$venv/installed-$mpi_extra" >"$stamp"  # any extra covers the plain install too
  fi
  export PATH="$venv/bin:$PATH"
}

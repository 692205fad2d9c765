#!/bin/sh
# Makes .venv if needed, and installs the project with one set of dependencies: run, dev or bench.
# HDG_BURGERS_ROUTE=wheel skips conda-forge, and takes the binary wheel of DOLFINx.
set -eu
cd "$(dirname "$0")/.."

# The arguments are a Python and its options.
has_dolfinx() {
    "$@" -c 'from mpi4py import MPI; import dolfinx; assert dolfinx.__version__.startswith("0.11.")' 2>/dev/null
}

is_recent() {
    "$1" -c 'import ensurepip, sys; assert sys.version_info >= (3, 12)' 2>/dev/null
}

recent_python() {
    pyenv_root=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-$HOME/.pyenv}")
    for candidate in python3 python3.12 python3.13 python3.14 python \
        "$pyenv_root"/versions/3.*/bin/python "$(uv python find '>=3.12' 2>/dev/null || true)"; do
        if is_recent "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    echo "Python 3.12 or later, with its venv module, was not found on PATH, in pyenv or in uv." >&2
    echo "Get one with 'uv python install 3.12', 'pyenv install 3.12' or your package manager." >&2
    return 1
}

# The new environment sees all that a Python sees with the given options, DOLFINx included.
layer_over() {
    "$1" -m venv --without-pip .venv
    site=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    standard=$("$1" -I -S -c 'import sys; print(sys.path)')
    packages=$("$@" -c "import sys; print([p for p in sys.path if p and p not in $standard])")
    echo "import site; list(map(site.addsitedir, $packages))" > "$site/zz_outer_environment.pth"
    programs=$(dirname "$(command -v "$1")")
    if [ -x "$programs/mpirun" ]; then
        printf '#!/bin/sh\nexec "%s" "$@"\n' "$programs/mpirun" > .venv/bin/mpirun
        chmod +x .venv/bin/mpirun
    fi
    # DOLFINx looks on PATH for the compiler of the user's own forms.
    if [ -x "$programs/gcc" ] && ! command -v gcc >/dev/null; then
        ln -sf "$programs/gcc" .venv/bin/gcc
    fi
    touch .venv/layered
}

conda_tool() {
    [ "${HDG_BURGERS_ROUTE:-}" != wheel ] || return 1
    # In an interactive shell these are often functions, which leave only the variables to us.
    for candidate in micromamba mamba "${MAMBA_EXE:-}" conda "${CONDA_EXE:-}"; do
        command -v "$candidate" 2>/dev/null && return
    done
    return 1
}

from_conda_forge() {
    echo "Installing DOLFINx from conda-forge into .venv, with $(basename "$1")" >&2
    # What an interrupted attempt left would make this one fail.
    rm -rf .venv/conda
    mkdir -p .venv
    # Only `create` can shut out the user's channels, and older condas give it no YAML file.
    sed -n '/^dependencies:/,/^[a-z]/s/^  - \([^ ]*\).*/\1/p' environment.yml > .venv/specs.txt
    if ! "$1" create --yes --quiet --prefix "$PWD/.venv/conda" --file .venv/specs.txt \
        --override-channels --channel conda-forge >&2; then
        echo "$(basename "$1") could not build environment.yml from conda-forge." >&2
        echo "On Linux x86-64, 'HDG_BURGERS_ROUTE=wheel make' takes a binary wheel instead." >&2
        exit 1
    fi
    # -I hides PYTHONPATH and the user's own site-packages, whose NumPy would shadow conda's.
    .venv/conda/bin/python -I scripts/escape_prefix.py
    layer_over "$PWD/.venv/conda/bin/python" -I
}

from_wheel() {
    if [ "$(uname -sm)" != "Linux x86_64" ]; then
        echo "On this system DOLFINx comes from conda-forge. Install micromamba, mamba or conda first." >&2
        exit 1
    fi
    echo "Without micromamba, mamba or conda, DOLFINx comes from a community wheel." >&2
    python=$(recent_python)
    "$python" -m venv .venv
}

if [ ! -x .venv/bin/python ]; then
    # The user's own site-packages, which -s hides, count only if DOLFINx needs them.
    if has_dolfinx python3 -s; then
        layer_over python3 -s
    elif has_dolfinx python3; then
        layer_over python3
    elif tool=$(conda_tool); then
        from_conda_forge "$tool"
    else
        from_wheel
    fi
fi

install() { .venv/bin/python -m pip install --quiet --disable-pip-version-check "$@"; }
echo "Installing the $1 dependencies into .venv" >&2
if [ -e .venv/layered ]; then
    # Only the tools keep their pins. Others would replace the NumPy that DOLFINx was built with.
    tools='clawpack|exponax|hypothesis|jax|jaxlib|meshio|mypy|ngsolve|openpyxl|pytest'
    tools="$tools|pytest-xdist|ruff|vtk"
    # The pins are for Python 3.12. With 3.11, pip takes the newest that fit, but for the linters.
    .venv/bin/python -c 'import sys; sys.exit(sys.version_info < (3, 12))' || tools='mypy|ruff'
    grep -Eo "^($tools)==[^ ]+" "requirements/$1.txt" > .venv/pins.txt || true
    case $1 in dev) extras='[test,lint]' ;; bench) extras='[bench]' ;; *) extras= ;; esac
    install --constraint .venv/pins.txt --editable ".$extras"
else
    install --require-hashes --requirement "requirements/$1.txt"
    install --no-deps --no-build-isolation --editable .
fi

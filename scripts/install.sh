#!/bin/sh
# Makes .venv if needed, and installs the project with one set of dependencies: run, dev or bench.
# HDG_BURGERS_ROUTE=wheel skips conda-forge, and takes the binary wheel of DOLFINx.
set -eu
cd "$(dirname "$0")/.."

has_dolfinx() {
    "$1" -c 'from mpi4py import MPI; import dolfinx; assert dolfinx.__version__.startswith("0.11.")' 2>/dev/null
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

# The new environment sees all that the present one has, DOLFINx included.
layer_over() {
    "$1" -m venv --without-pip .venv
    site=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    standard=$("$1" -I -S -c 'import sys; print(sys.path)')
    packages=$("$1" -c "import sys; print([p for p in sys.path if p and p not in $standard])")
    echo "import site; list(map(site.addsitedir, $packages))" > "$site/zz_outer_environment.pth"
    launcher=$(dirname "$(command -v "$1")")/mpirun
    if [ -x "$launcher" ]; then
        printf '#!/bin/sh\nexec "%s" "$@"\n' "$launcher" > .venv/bin/mpirun
        chmod +x .venv/bin/mpirun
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
    "$1" env create --yes --quiet --prefix "$PWD/.venv/conda" --file environment.yml >&2
    layer_over "$PWD/.venv/conda/bin/python"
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
    if has_dolfinx python3; then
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
    tools='clawpack|exponax|hypothesis|jax|jaxlib|meshio|mypy|ngsolve|pytest|pytest-xdist|ruff|vtk'
    grep -Eo "^($tools)==[^ ]+" "requirements/$1.txt" > .venv/pins.txt || true
    case $1 in dev) extras='[test,lint]' ;; bench) extras='[bench]' ;; *) extras= ;; esac
    install --constraint .venv/pins.txt --editable ".$extras"
else
    install --require-hashes --requirement "requirements/$1.txt"
    install --no-deps --no-build-isolation --editable .
fi

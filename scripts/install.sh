#!/usr/bin/env bash
# Create .venv, or bring it up to date with pyproject.toml and the machine's MPI and HDF5.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/toolchain.sh
source scripts/toolchain.sh

python=.venv/bin/python
stamp=.venv/installed
log=.venv/build.log
# Both packages only wrap C libraries: optimising them more triples the wait and gains nothing.
quick_cflags="${CFLAGS:-} -O1 -g0"

pip() { "$python" -m pip --quiet --disable-pip-version-check "$@"; }
python_can() { "$python" -c "$1" >/dev/null 2>&1; }
mpi_loads() { python_can 'import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI'; }
h5py_is_parallel() { python_can 'import h5py; assert h5py.get_config().mpi'; }

create_venv() {
    local candidate
    for candidate in ${PYTHON:-python3 python3.11 python3.12 python3.13}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            "$candidate" -m venv --clear .venv
            return
        fi
    done
    echo "Python 3.11 or later is needed. Name one with: make install PYTHON=/path/to/python" >&2
    exit 1
}

# No cache: pip would take a wheel that it built for another MPI or HDF5 as good.
compile() {
    local package=$1
    shift
    CFLAGS=$quick_cflags pip install --force-reinstall --no-deps --no-cache-dir \
        --no-binary="$package" "$@" "$package" >>"$log" 2>&1
}

set_up_mpi() {
    # mpi4py's wheel loads the first libmpi it finds, which need not be that of a loaded module.
    if [[ -n $mpicc ]] && { [[ ! $mpicc =~ ^(/usr)?/bin/ ]] || ! mpi_loads; }; then
        echo "Compiling mpi4py with $mpicc (some minutes)"
        MPICC=$mpicc compile mpi4py || echo "That failed; see $log. Trying its wheel." >&2
    fi
    if ! mpi_loads; then
        echo "mpi4py cannot load this machine's MPI. Name its compiler with MPICC=..., or use" \
            "a private MPICH: export USE_MPI=wheel" >&2
        exit 1
    fi
}

set_up_h5py() {
    [[ -n $hdf5 ]] && ! h5py_is_parallel || return 0
    echo "Compiling h5py for parallel HDF5, $hdf5 (about 2 minutes)"
    # In an isolated build h5py would compile an old mpi4py of its own first.
    pip install --upgrade setuptools wheel Cython pkgconfig
    if ! (
        unset HDF5_DIR HDF5_PKGCONFIG_NAME HDF5_INCLUDEDIR HDF5_LIBDIR # h5py accepts only one
        export "${hdf5?}"
        CC=$mpicc HDF5_MPI=ON compile h5py --no-build-isolation
    ) || ! h5py_is_parallel; then
        echo "That failed; see $log. To try again, delete $stamp." >&2
        pip install --force-reinstall --no-deps --only-binary=h5py h5py
    fi
}

find_toolchain
toolchain="$launcher $(readlink -f "$launcher" || true) $mpicc $hdf5"
state="$toolchain"$'\n'"$PWD $(cat pyproject.toml scripts/install.sh | cksum)"
[[ -x $python && -f $stamp && $(<"$stamp") == "$state" ]] && exit 0

echo "Installing into .venv"
python_can 'import pip' || create_venv
if [[ -f $stamp && $(head -n 1 "$stamp") != "$toolchain" ]]; then
    pip uninstall --yes mpich mpi4py h5py 2>/dev/null # they belong to the previous MPI
fi
extras=dev,import
[[ -n $launcher$mpicc ]] || extras+=,mpich
pip install --editable ".[$extras]"
if [[ ! -f $stamp || $(head -n 1 "$stamp") != "$toolchain" ]]; then
    : >"$log"
    set_up_mpi
fi
set_up_h5py
echo "$state" >"$stamp"
"$python" -c 'from pyqmc_mpi.storage.checkpoint import mpi_io
print(mpi_io.writer_note(mpi_io.installation_obstacle()))'

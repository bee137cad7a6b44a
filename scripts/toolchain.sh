#!/usr/bin/env bash
# Find the machine's MPI and parallel HDF5. Sourced by install.sh; run it to see what it finds.

# The first of these commands on the PATH, leaving out those that the mpich wheel put in .venv.
system_command() {
    type -aP "$@" | grep -v -m 1 "^$PWD/.venv/" || true
}

has_parallel_header() {
    grep -qs '^#define H5_HAVE_PARALLEL 1' "$1"/H5pubconf*.h
}

# Print the variable that points h5py's build at a parallel HDF5 for the compiler $1, if any.
find_parallel_hdf5() {
    local compiler wrapper prefix name flag names=(hdf5)
    compiler=$(command -v "${1%% *}") || return 0
    wrapper=$(system_command h5pcc)
    for prefix in "${HDF5_DIR:-}" "${HDF5_ROOT:-}" "${HDF5_HOME:-}" "${EBROOTHDF5:-}" \
        "${wrapper%/bin/h5pcc}"; do
        if [[ -n $prefix ]] && has_parallel_header "$prefix/include"; then
            echo "HDF5_DIR=$prefix"
            return
        fi
    done
    # Debian has one build for each of its MPIs; neither suits an MPI from a module.
    case $(readlink -f "$compiler") in
        /usr/bin/opal_wrapper | /usr/bin/*openmpi) names+=(hdf5-openmpi) ;;
        /usr/bin/*mpich) names+=(hdf5-mpich) ;;
    esac
    for name in ${HDF5_PKGCONFIG_NAME:-} "${names[@]}"; do
        for flag in $(pkg-config --cflags-only-I "$name" 2>/dev/null); do
            # On Debian plain `hdf5` is an alias for any one of its builds.
            [[ $name == hdf5 && $flag == -I/usr/include/hdf5/* ]] && continue
            if has_parallel_header "${flag#-I}"; then
                echo "HDF5_PKGCONFIG_NAME=$name"
                return
            fi
        done
    done
}

# Set `launcher`, `mpicc` and `hdf5`; each is empty where the machine has none or it is not wanted.
find_toolchain() {
    launcher='' mpicc='' hdf5=''
    [[ ${USE_MPI:-} != wheel ]] || return 0
    launcher=$(system_command mpirun mpiexec)
    mpicc=${MPICC:-$(system_command mpicc)}
    [[ ${PARALLEL_HDF5:-} == no || -z $mpicc ]] || hdf5=$(find_parallel_hdf5 "$mpicc")
}

if [[ ${BASH_SOURCE[0]} == "$0" ]]; then
    find_toolchain
    printf 'launcher: %s\ncompiler: %s\nparallel HDF5: %s\n' \
        "${launcher:-none}" "${mpicc:-none}" "${hdf5:-none}"
fi

#!/usr/bin/env bash
# Install the Debian packages that the full test suite uses, where that is possible without asking.
# Never fails: the tests say what they miss. SYSTEM_PACKAGES=no turns it off.
set -uo pipefail

[[ ${SYSTEM_PACKAGES:-} != no ]] && command -v apt-get >/dev/null || exit 0

# A site's own MPI or SLURM must not get a rival.
absent_or_debian() {
    local path
    path=$(command -v "$1") || return 0
    [[ $path == "$PWD"/.venv/* ]] || dpkg-query -S "$(readlink -f "$path")" 2>/dev/null | grep -q "^$2"
}

wanted=(shellcheck iproute2)
if absent_or_debian mpirun openmpi; then
    wanted+=(openmpi-bin libopenmpi-dev libhdf5-openmpi-dev pkg-config gcc)
fi
if absent_or_debian sbatch slurm-client && [[ ! -e /etc/slurm/slurm.conf ]]; then
    wanted+=(slurmctld slurmd slurm-client)
fi
command -v pw.x >/dev/null || wanted+=(quantum-espresso)

missing=()
for package in "${wanted[@]}"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
((${#missing[@]})) || exit 0

apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
((EUID == 0)) || apt=(sudo -n "${apt[@]}")
echo "Installing system packages: ${missing[*]}"
"${apt[@]}" update
"${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null ||
    echo "They could not be installed, so the tests that need them will be skipped." >&2

#!/usr/bin/env bash
# Create .venv/oldest: the oldest release of each dependency that pyproject.toml allows, with MPICH
# and an h5py without MPI. Never fails: the tests that need it say that it is missing.
set -uo pipefail
cd "$(dirname "$0")/.." || exit 1

folder=.venv/oldest
pins=$(.venv/bin/python -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["mpich"]:
    print(requirement.split(",")[0].replace(">=", "=="))')
[[ -f $folder/installed && $(<"$folder/installed") == "$pins" ]] && exit 0

echo "Installing the oldest allowed packages into $folder"
if .venv/bin/python -m venv --clear "$folder" &&
    xargs "$folder/bin/pip" --quiet --disable-pip-version-check install --only-binary=:all: <<<"$pins"; then
    echo "$pins" >"$folder/installed"
else
    echo "They could not be installed, so the tests that need them will be skipped." >&2
fi

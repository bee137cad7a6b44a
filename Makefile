# docs/install.md describes these targets and their variables.
BIN := .venv/bin
INPUT ?= inputs/he.yaml
RANKS ?= 2
PYQMC ?= .venv/pyqmc/bin/python

.PHONY: install system-packages run quick test lint validate bench
.NOTPARALLEL: # the system's packages decide what `install` builds, so they come first

install:
	@scripts/install.sh

system-packages:
	@scripts/system_packages.sh

run: install
	scripts/mpirun.sh -n $(RANKS) $(BIN)/python -m pyqmc_mpi $(INPUT) $(ARGS)

# The fingerprints, and the tests that start no MPI job and take few steps.
QUICK := test_fingerprints.py test_docs.py test_examples.py test_validation.py input formats setup \
	statistics system results sampling simd/test_lanes.py storage/test_stored_formats.py

quick: install
	$(BIN)/python -m pytest --numprocesses=2 $(addprefix tests/,$(QUICK)) $(ARGS)

test: system-packages install
	@scripts/install_oldest.sh
	$(BIN)/python -m pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: install
	@scripts/install_oldest.sh
	$(BIN)/python -m validation $(ARGS)

# PyQMC has an environment of its own, so that its requirements cannot change ours.
$(PYQMC): | install
	$(BIN)/python -m venv .venv/pyqmc
	.venv/pyqmc/bin/pip install --quiet pyqmc numba || { rm -r .venv/pyqmc; exit 1; }

bench: install $(PYQMC)
	$(BIN)/python -m benchmarks --pyqmc $(PYQMC) $(if $(QMCPACK),--qmcpack "$(QMCPACK)") $(ARGS)

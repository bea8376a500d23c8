PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e
INSTALLED := .venv/installed
INSTALLED_DEV := .venv/installed-dev

.PHONY: bench paper speed check test lint types setup

bench: $(INSTALLED)  ## Sweep the default suite afresh and write results/
	$(BIN)/mccbench bench default --out results --fresh

# Its rows are too many to commit, so results/ keeps only the figures that the default suite lacks.
paper: $(INSTALLED)  ## The larger suite, with the failure map and the range of tolerances
	$(BIN)/mccbench bench paper --out build/paper --fresh
	mkdir -p results/paper
	cp build/paper/figures/failure_map_* build/paper/figures/error_time_* build/paper/method.md build/paper/provenance.json results/paper/

speed: $(INSTALLED)  ## Measure the speed targets
	$(BIN)/mccbench speed --out results/speed

check: $(INSTALLED)  ## The regression gate
	$(BIN)/mccbench check

test: $(INSTALLED_DEV)
	$(BIN)/mccbench compile
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(INSTALLED_DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow setuptools' package-dir, so it gets the folders laid out as they are installed.
types: $(INSTALLED_DEV)
	rm -rf build/types && mkdir -p build/types
	cp -Rp harness build/types/mccbench && cp -Rp scenarios solvers build/types/mccbench/
	MYPYPATH=build/types $(BIN)/mypy --strict -p mccbench

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mccbench needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

$(INSTALLED_DEV): $(INSTALLED)
	$(INSTALL) '.[dask,dev]'
	touch $@

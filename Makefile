PYTHON ?= python3
BIN := .venv/bin
QUIET := --quiet --disable-pip-version-check
INSTALL := $(BIN)/pip install $(QUIET) --no-compile -c constraints.txt -e
# pip would use one core, and spend most of its time on the libraries' own tests. Our source is compiled too: where
# Python writes no bytecode, every worker would do that anew.
SOURCE := harness scenarios solvers
BYTECODE := $(BIN)/python -m compileall -qq -j 0 -x 'site-packages/.*/tests/' .venv/lib $(SOURCE) || true
INSTALLED := .venv/installed
INSTALLED_DEV := .venv/installed-dev
OLDEST := build/oldest
# An Intel Mac has no Numba for Python 3.14. Python is asked, as it may be an Intel build on Apple's processor.
PYTHONS = 3.11 3.12 3.13 $(shell $(PYTHON) -c 'import platform as p; print("3.14" * ((p.system(), p.machine()) != ("Darwin", "x86_64")))')

# Pinned versions have wheels only for some Pythons. Elsewhere pip would try to build them from source.
need_python = $(PYTHON) -c 'import sys; found = "%d.%d" % sys.version_info[:2]; sys.exit(found not in "$(1)".split() and \
	"This target needs Python " + " or ".join("$(1)".split()) + ", but $(PYTHON) is " + found + ". Try make PYTHON=python3.11, or see docs/install.md.")'

.PHONY: bench paper speed check test test-oldest lint types setup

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

test-oldest: $(OLDEST)/installed  ## The tests on the lowest versions that pyproject.toml allows
	$(OLDEST)/bin/mccbench compile
	$(OLDEST)/bin/pytest -q -n 2 --dist worksteal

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
	@$(call need_python,$(PYTHONS))
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	$(BYTECODE)
	touch $@

$(INSTALLED_DEV): $(INSTALLED)
	$(INSTALL) '.[dask,dev]'
	$(BYTECODE)
	touch $@

# With no isolation, the package is built by the oldest setuptools too.
$(OLDEST)/installed: pyproject.toml constraints-oldest.txt
	@$(call need_python,3.11)
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/pip install $(QUIET) -c constraints-oldest.txt setuptools
	$(OLDEST)/bin/pip install $(QUIET) -c constraints-oldest.txt --no-build-isolation -e '.[dask,test]'
	$(OLDEST)/bin/python -m compileall -qq $(SOURCE)
	touch $@

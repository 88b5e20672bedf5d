PYTHON ?= python3
BIN := .venv/bin
# For `make versions`: the newest python3.N on the PATH that starts.
NEWEST_PYTHON ?= $(shell for n in $$(seq 30 -1 11); do python3.$$n -c "" 2>/dev/null && echo python3.$$n && break; done)
# More arguments for pytest.
TESTS ?=

.PHONY: demo test test-slow test-all lint docs site benchmark versions versions-lowest versions-newest

# Each demo gets a folder of its own, so that none replaces another.
demo: .venv/.installed
	out=demo; n=1; while [ -e $$out ]; do n=$$((n + 1)); out=demo-$$n; done; $(BIN)/tumblelab run --preset e-coli --out $$out

# A file's tests stay on one worker, which then builds its fixtures once. All workers share the cache of kernels.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses logical --maxprocesses 4 --dist loadfile

test: .venv/.installed-dev
	$(PYTEST) -m "not slow" $(TESTS)

test-slow: .venv/.installed-dev
	$(PYTEST) -m slow $(TESTS)

test-all: .venv/.installed-dev
	$(PYTEST) $(TESTS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed
	$(BIN)/python docs/refresh.py

site: .venv/.installed-docs
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --fail-on-warning --quiet --doctree-dir build/doctrees docs build/site

benchmark: .venv/.installed-benchmarks
	$(BIN)/python benchmarks/run.py

versions: versions-lowest versions-newest

# Every ">=" of pyproject.toml becomes "==". PYTHON should be the oldest that is supported.
versions-lowest:
	mkdir -p build
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | tr -d '"' | sed 's/>=/==/' > build/lowest.txt
	$(call try,$(PYTHON),build/lowest,--constraint build/lowest.txt)

versions-newest:
	$(call try,$(NEWEST_PYTHON),build/newest)

# With this Python, in this new environment, and with these options of pip.
define try
$(1) -m venv --clear $(2)
$(2)/bin/pip install --quiet --no-compile $(3) ".[dask]" hypothesis numpydoc pytest
$(2)/bin/python --version
$(2)/bin/pytest $(TESTS)
endef

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

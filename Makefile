PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
PYTEST_FLAGS ?= -n 2 --dist loadfile
NOT_QUICK := engine/kernels/cuda evaluation gapfill jobs test_docs_examples.py

# The test tools are installed without bytecode, which saves minutes. What is imported caches its own.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: plugin demo test test-oldest lint test-quick docs hooks

demo: $(VENV)/installed
	$(BIN)/modis-warp demo -o demo --overwrite

# The plug-in for QGIS, as a zip in dist/. It needs only Python's standard library.
plugin:
	$(PYTHON) scripts/build_plugin.py

test: lint
	$(BIN)/pytest -q $(PYTEST_FLAGS)

# Without the CUDA kernels' tests, which need CuPy and g++, and without the folders that take longest.
test-quick: $(VENV)/installed-quick
	$(BIN)/pytest -q $(PYTEST_FLAGS) $(addprefix --ignore=tests/,$(NOT_QUICK))

docs: $(VENV)/installed-docs
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site

hooks: $(VENV)/installed-quick
	$(BIN)/pre-commit install

# The tests, with every dependency at its lower bound. PYTHON must be 3.11 or 3.12, for which those have wheels.
test-oldest: $(OLDEST)/installed-oldest
	$(OLDEST)/bin/pytest -q $(PYTEST_FLAGS)

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[test]"
	touch $@

$(VENV)/installed-quick $(VENV)/installed-docs: $(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[$*]"
	touch $@

$(OLDEST)/installed-oldest: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) scripts/oldest_versions.py > $(OLDEST)/oldest.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile -c $(OLDEST)/oldest.txt -e ".[test]"
	touch $@

PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --dist worksteal

# Modules are compiled when they are first imported, and kept. That halves the time of an install.
export PIP_COMPILE := false
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-all lint

demo: .venv/installed
	$(BIN)/linksim run paper --out out/paper

test: .venv/installed-test
	$(BIN)/python tests/compile_kernels.py
	$(PYTEST) -m "not long"

test-long: .venv/installed-dev .venv-learning/installed
	$(PYTEST) -m long
	.venv-learning/bin/pytest tests/learning

test-all: test
	$(MAKE) test-long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@ .venv/installed

.venv/installed-dev: .venv/installed-test
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

.venv-learning/installed: pyproject.toml
	$(PYTHON) -m venv .venv-learning
	.venv-learning/bin/pip install --quiet --editable . flwr==1.42.0 torch==2.13.0 scikit-learn pytest hypothesis
	touch $@

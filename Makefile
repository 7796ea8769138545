PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/linksim run paper --out out/paper

test: .venv/installed-dev .venv-learning/installed
	$(BIN)/python tests/compile_kernels.py
	$(BIN)/pytest -n 2 --dist loadfile
	.venv-learning/bin/pytest tests/learning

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

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed

.venv-learning/installed: pyproject.toml
	$(PYTHON) -m venv .venv-learning
	.venv-learning/bin/pip install --quiet --editable . flwr==1.42.0 torch==2.13.0 scikit-learn pytest hypothesis
	touch $@

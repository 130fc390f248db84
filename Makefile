PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-system lint format docs reference

demo: .venv/.installed
	$(BIN)/hydrotune run river

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 -m "not system"

test-system: .venv/.installed-training
	$(BIN)/pytest -n 2 --dist worksteal -m system

lint: .venv/.installed-dev
	$(BIN)/ruff check --no-cache .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.installed-dev
	$(BIN)/ruff check --no-cache --fix .
	$(BIN)/ruff format .

docs: .venv/.installed-dev
	$(BIN)/mkdocs build --strict

reference: .venv/.installed-dev
	$(BIN)/python docs/generate_reference.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hydrotune needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q platform
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q platform
	touch $@ .venv/.installed

.venv/.installed-training: .venv/.installed-dev
	$(BIN)/python -m pip install --quiet --editable '.[dev,training]'
	touch $@

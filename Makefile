PYTHON ?= python3
BIN := .venv/bin

.PHONY: install run test test-slow lint docs

install: .venv/installed

run: .venv/installed
	$(BIN)/notmf demo

test: .venv/installed-dev $(BIN)/openapi-python-client
	$(BIN)/pytest -n 2 -m 'not slow'

test-slow: .venv/installed-dev
	$(BIN)/pytest -n 2 -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint docker/Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml
	$(BIN)/kubernetes-validate --strict docker/kubernetes.yml

docs: .venv/installed
	$(BIN)/python -m tests.catalogue > docs/reference/catalogue.md

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "notmf needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	@echo 'Installing notmf into .venv, which takes a minute the first time...'
	$(BIN)/pip install --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q core service
	touch $@ .venv/installed

# It needs an older typer than notmf does, so it cannot be in the dev extra.
$(BIN)/openapi-python-client: | $(BIN)/pip
	$(PYTHON) -m venv --without-pip .venv/openapi
	$(BIN)/pip --python .venv/openapi install --quiet 'openapi-python-client>=0.29'
	ln -sf ../openapi/bin/openapi-python-client $@

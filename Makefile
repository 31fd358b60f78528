# `make run` and `make test` need only Python 3.11 and make.
PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin
READY := .venv/.ready

.PHONY: run test test-system lint install

run: $(READY)
	$(BIN)/raresim run

test: $(READY)
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile

test-system: $(READY)
	$(BIN)/pytest -q -m system

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(READY)

# uv installs ten times as fast as pip, but does not read pip's configuration, so pip is the fallback.
$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt --editable '.[dev]' || \
		$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

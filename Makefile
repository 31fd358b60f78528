# `make run` and `make test` need only make and Python 3.11, 3.12 or 3.13; `make PYTHON=...` chooses one for a new .venv.
PYTHON ?= $(shell for python in python3.11 python3.12 python3.13 python3; do \
	$$python -c '' 2>/dev/null && break; done; echo $$python)
BIN := .venv/bin
READY := .venv/.ready
JOBS := .venv/jobs/.ready

# uv installs ten times as fast as pip, but does not read pip's configuration, so pip is the fallback.
# Without compiled bytecode, each of Ray's processes can take many seconds to start.
install = $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraint constraints.txt $(1) || \
	$(BIN)/pip install --quiet --constraint constraints.txt $(1)

.PHONY: run test test-system lint docs install

run: $(READY)
	$(BIN)/raresim run

test: $(READY)
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile

test-system: $(READY) $(JOBS)
	$(BIN)/pytest -q -rsfE -m system --numprocesses 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python -m tools.reference

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 14) else \
		"raresim needs Python 3.11, 3.12 or 3.13; name one with make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt uv
	$(call install,--editable '.[dev]')
	touch $@

# Ray's job server needs more packages. They are kept apart, since they make every start of Ray slower.
$(JOBS): constraints.txt | $(READY)
	rm -rf $(@D)
	$(call install,--target $(@D) 'ray[default]')
	touch $@

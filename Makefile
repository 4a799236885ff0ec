PYTHON ?= python3

.PHONY: run lint quick test reference

# Flags go in ARGS, as in: make run ARGS="--port 9000"
run: .venv/installed
	.venv/bin/thadmm serve $(ARGS)

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

quick: lint
	.venv-dev/bin/pytest -m "not slow" $(ARGS)

test: lint
	.venv-dev/bin/pytest $(ARGS)

reference: .venv-dev/installed
	.venv-dev/bin/python docs/tools/reference.py

# Two environments, so that the one that serves never has torch.
.venv/installed: pyproject.toml clients/pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet -e . -e ./clients
	touch $@

.venv-dev/installed: pyproject.toml clients/pyproject.toml
	$(PYTHON) -m venv .venv-dev
	.venv-dev/bin/pip install --quiet -e ".[dev]" -e ./clients
	touch $@

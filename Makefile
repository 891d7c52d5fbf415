PYTHON ?= python3
BIN = .venv/bin

.PHONY: run test lint bench clean

run: .venv/.installed
	$(BIN)/relapse-sym analyze herpes
	$(BIN)/relapse-sym verify

test: .venv/.test-installed
	$(BIN)/python -m pytest -n 2

lint: .venv/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The peers get a venv of their own: some are GPL, and none is a dependency.
bench:
	$(PYTHON) benchmarks/run.py

clean:
	rm -rf .venv .venv-bench dist

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/.%-installed: .venv/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[$*]"
	touch $@

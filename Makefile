# Each target does its own set-up. The demo needs only the device install, so it has a small environment of its own.
PYTHON ?= python3
BIN := .venv/bin
DEVICE_BIN := .venv-device/bin

.PHONY: demo test lint soak bench model papers

demo: .venv-device/.ready
	$(DEVICE_BIN)/edgepred run --source demo --speed 3000

test: .venv/.ready
	$(BIN)/pytest -n 2

lint: .venv/.ready
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: .venv/.ready
	$(BIN)/pytest -m soak --timeout 3600

.venv-device/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	$(DEVICE_BIN)/pip install -q -c constraints.txt -e .
	touch $@

.venv/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@

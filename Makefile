PYTHON ?= python3
BIN := .venv/bin
BYTECODE := --compile-bytecode
PYTEST := $(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

.PHONY: demo test test-all lint install pins picture

demo: install
	$(BIN)/freeway-asm demo

test: lint
	$(PYTEST) -m "not slow"

test-all: lint
	$(PYTEST)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed

# The tests also read a store with the oldest DuckDB that its views are made for.
.venv/installed: pyproject.toml requirements.txt Makefile
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python $(BYTECODE) -c requirements.txt -e ".[dask,dev]"
	$(BIN)/uv pip install --quiet --python $(BIN)/python --target .venv/oldest-client "duckdb==1.4.*"
	touch $@

pins:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate pyproject.toml -o requirements.txt

picture: demo
	$(BIN)/freeway-asm report --store demo-store --day 2025-03-06 --out demo-store/reports/picture.html
	$(BIN)/python docs/screenshot.py demo-store/reports/picture.html docs/report.png

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint docs bench

demo: .venv/.core
	$(BIN)/python -m xsparse.demo

# tests/conftest.py orders the tests, and the last flag makes xdist keep that order.
# There is a worker on every core, so more BLAS threads would only wait for each other.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadgroup --no-loadscope-reorder

test: .venv/.test
	$(PYTEST) -m "not slow"

test-slow: .venv/.test
	$(PYTEST) -m slow

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/sphinx-build -q -W docs build/docs
	@echo "Open build/docs/index.html in a browser."

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(JOBS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	@echo "Installing xsparse into .venv. This takes a minute or two, once."
	$(BIN)/pip install -q -e .
	touch $@

.venv/.test .venv/.lint .venv/.docs .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	@echo "Installing what make $* needs into .venv."
	$(BIN)/pip install -q -e ".[$*]"
	touch $@

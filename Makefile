PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
# The tests start many processes, which would each compile their imports again.
unexport PYTHONDONTWRITEBYTECODE
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint docs test-slow test-lowest test-install conformance comparison memory benchmarks benchmarks-quick

demo: .venv/core
	$(BIN)/gridmarket compare three_bus

test: .venv/test
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/test
	$(BIN)/mkdocs build --strict

test-slow: .venv/test
	$(BIN)/pytest -q -m slow

test-lowest: .venv-lowest/ready
	.venv-lowest/bin/pytest -q -n 2 --dist loadfile

# From a wheel and from a git URL, each in a new environment outside the checkout.
test-install: .venv/core
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir "$$scratch" .; \
	for source in "$$scratch"/*.whl "git+file://$(CURDIR)"; do \
		$(PYTHON) -m venv --clear "$$scratch/env"; \
		"$$scratch/env/bin/pip" install --quiet "$$source"; \
		(cd "$$scratch" && env/bin/gridmarket compare three_bus | grep "1,850"); \
	done

conformance: .venv/test
	$(BIN)/gridmarket conformance

comparison: .venv/benchmark
	$(BIN)/python -m benchmarks.comparison

memory: .venv/benchmark
	$(BIN)/python -m benchmarks.memory

benchmarks: .venv/benchmark
	$(BIN)/python -m benchmarks

benchmarks-quick: .venv/benchmark
	$(BIN)/python -m benchmarks --quick

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	touch $@

# Most of what these install is never imported, so Python compiles it only when it is.
.venv/test .venv/benchmark: .venv/%: pyproject.toml | $(BIN)/python
	$(PIP) --no-compile --editable ".[$*]"
	touch $@

# Each `>=` of the dependencies and the users' extras becomes `==`, so a bound that cannot be
# installed beside the others fails too.
.venv-lowest/ready: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	sed -n '/^dependencies = /,/^test = /p' $< | grep -o '"[^"]*>=[^",]*' \
		| sed -e 's/"//' -e 's/\[.*\]//' -e 's/>=/==/' > $(@D)/lowest.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/lowest.txt --editable ".[test]"
	touch $@

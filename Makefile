PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PANDAPOWER_VENV := .venv-pandapower
BENCHMARK_VENV := .venv-benchmark

.PHONY: install demo test lint docs benchmark

install: $(VENV)/installed

demo: install
	$(BIN)/ems demo

test: install $(PANDAPOWER_VENV)/installed
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python -m ems.site.reference > docs/site-file.md

# PyPSA brings many packages, so the benchmarks have an environment of their own.
benchmark: $(BENCHMARK_VENV)/installed
	$(BENCHMARK_VENV)/bin/python -m benchmarks.planning
	$(BENCHMARK_VENV)/bin/python -m benchmarks.scaling
	$(BENCHMARK_VENV)/bin/python -m benchmarks.sites

# The tests' independent load flow. It needs an older pandas than this project does.
$(PANDAPOWER_VENV)/installed: tests/peers/pandapower.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --requirement $<
	touch $@

$(VENV)/installed: EXTRAS = test,lint
$(BENCHMARK_VENV)/installed: EXTRAS = benchmark
%/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $*/bin/pip || $(PYTHON) -m venv $*
	$*/bin/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[$(EXTRAS)]'
	touch $@

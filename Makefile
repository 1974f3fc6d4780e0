PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PANDAPOWER_VENV := .venv-pandapower
BENCHMARK_VENV := .venv-benchmark
NODE_PEERS := tests/peers/node_modules/.package-lock.json
SHORT_BENCHMARKS := $(addprefix benchmark-,console recovery history forecasts cycle)
LONG_BENCHMARKS := benchmark-soak benchmark-backtest benchmark-savings

.PHONY: install demo test test-slow test-lowest lint docs
.PHONY: benchmark benchmark-planning $(SHORT_BENCHMARKS) $(LONG_BENCHMARKS)

install: $(VENV)/installed

demo: install
	$(BIN)/ems demo

# Without npm, the tests that need node-opcua skip.
test: MARKS = not slow
test-slow: MARKS = slow
test-slow: $(PANDAPOWER_VENV)/installed
test test-slow: install $(if $(shell command -v npm),$(NODE_PEERS))
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m '$(MARKS)'

test-lowest:
	$(PYTHON) .ci/lowest_versions.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python -m ems.site.reference > docs/site-file.md
	$(BIN)/python -m ems.control.supervise.tables docs/safety.md

# Leaves out the long ones. They must not run side by side, so do not use -j.
benchmark: benchmark-planning $(SHORT_BENCHMARKS)

$(SHORT_BENCHMARKS) $(LONG_BENCHMARKS): benchmark-%: install
	$(BIN)/python -m benchmarks.$*

# PyPSA brings many packages, so these have an environment of their own.
benchmark-planning: $(BENCHMARK_VENV)/installed
	$(BENCHMARK_VENV)/bin/python -m benchmarks.planning
	$(BENCHMARK_VENV)/bin/python -m benchmarks.scaling
	$(BENCHMARK_VENV)/bin/python -m benchmarks.sites

# The tests' independent load flow. It needs an older pandas than this project does.
$(PANDAPOWER_VENV)/installed: tests/peers/pandapower.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --requirement $<
	touch $@

$(NODE_PEERS): tests/peers/package.json tests/peers/package-lock.json
	cd tests/peers && npm ci --ignore-scripts --no-audit --no-fund
	touch $@

$(VENV)/installed: EXTRAS = test,lint
$(BENCHMARK_VENV)/installed: EXTRAS = benchmark
%/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $*/bin/pip || $(PYTHON) -m venv $*
	$*/bin/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[$(EXTRAS)]'
	touch $@

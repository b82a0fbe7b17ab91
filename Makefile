PYTHON ?= python3
# The editable install, and the one with the compiled tick.
VENV ?= .venv
WHEEL_VENV ?= .venv-wheel
BIN := $(VENV)/bin
# The independent OPC UA server that tests/bridges talks to.
NODE_OPCUA := 2.182.2
TICK_TESTS := $(addprefix tests/,blocks engine coupled sequences rig log sims lti/test_realisation.py \
	live/supervisor/test_ways_out.py drivers/test_plugin.py test_replay.py test_format_1.py)

# The tests start hundreds of interpreters. Each module is compiled once, and only if it is used.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := -m pip install --quiet --no-compile

.PHONY: demo test test-bridges lint docs wheel-install test-wheel bench

demo: $(VENV)/.product
	$(BIN)/looprig demo

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 4 --dist worksteal -m "not outside"

# Needs Node.js, and the Debian packages that .ci/run lists.
test-bridges: $(VENV)/.test-bridges $(VENV)/node/.opcua-$(NODE_OPCUA)
	$(BIN)/python -m pytest -n 4 --dist worksteal -m outside
	NODE_PATH=$(abspath $(VENV))/node/node_modules \
		$(BIN)/python -m pytest -n 3 --dist loadfile tests/bridges

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32
	$(BIN)/lint-imports

# Open build/manual/index.html. A warning, such as a broken link, fails the build.
docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs build/manual

test-wheel: wheel-install
	$(WHEEL_VENV)/bin/python -m pytest -n 2 tests/packaging
	$(WHEEL_VENV)/bin/python -m pytest -n 4 --dist worksteal $(TICK_TESTS)

bench: wheel-install
	$(WHEEL_VENV)/bin/python -m benchmarks $(TOPICS)

wheel-install: | $(WHEEL_VENV)/bin/python
	$(WHEEL_VENV)/bin/python $(INSTALL) '.[test,bench]' build

$(BIN)/python $(WHEEL_VENV)/bin/python:
	$(PYTHON) -m venv $(@:/bin/python=)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/node/.opcua-$(NODE_OPCUA): | $(BIN)/python
	npm install --prefix $(@D) --no-save --no-package-lock --ignore-scripts --no-audit --no-fund \
		--loglevel error node-opcua@$(NODE_OPCUA)
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) --editable '.[$*]'
	touch $@

# pyproject.toml's range. Some of the pinned packages have no wheel for a later Python.
SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] < (3, 15))
# The first of these that is in the range, since a system's own python3 may not be.
CANDIDATES := python3 python3.14 python3.13 python3.12 python3.11
PYTHON ?= $(firstword $(foreach name,$(CANDIDATES),$(shell $(name) -c '$(SUPPORTED)' 2> /dev/null && echo $(name))) python3)
BIN := .venv/bin

.PHONY: demo scorecard test test-benchmarks test-compose test-slow lint install

demo: install
	$(BIN)/apobin demo

# Three processes keep two cores busy, since many tests wait for a lease or a server.
# Compiled first, so that no test's time limit is spent on it. The tests download nothing, so their models come before.
test: install
	$(BIN)/python tests/real_models.py
	$(BIN)/apobin compile
	$(BIN)/pytest --numprocesses 3 --dist loadfile $(ARGS)

test-slow: install
	$(BIN)/apobin compile
	$(BIN)/pytest --numprocesses 2 -m slow $(ARGS)

# Runs every benchmark at a tiny size.
test-benchmarks: install
	$(BIN)/pytest --durations 0 -m "" tests/benchmarks/at_tiny_size.py $(ARGS)

# Builds the image and follows docs/survey.md. It needs Docker, and takes about twenty minutes.
test-compose: install
	$(BIN)/pytest --durations 0 tests/compose/with_docker.py $(ARGS)

# The classifier's science, beside the manual's figures. It needs the folder of real files, as the tests do.
scorecard: install
	$(BIN)/python benchmarks/scorecard.py $(or $(APOBIN_TEST_DATA),../shared) $(ARGS)

# mypy takes the package's name from its folder, and a checkout may have any name.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	link=$$(mktemp -d) && trap 'rm -r "$$link"' EXIT && ln -s "$(CURDIR)" "$$link/apobin" && cd "$$link" && \
		apobin/$(BIN)/mypy --config-file apobin/pyproject.toml --cache-dir apobin/.mypy_cache -p apobin

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c '$(SUPPORTED)' || { echo "apobin needs Python 3.11 to 3.14, and $(PYTHON) is $$($(PYTHON) --version 2>&1)." \
		"Install one of those, and name it if need be: make PYTHON=/path/to/python3.13" >&2; exit 1; }
	@{ $(BIN)/python -c '$(SUPPORTED)' && $(BIN)/pip --version; } > /dev/null 2>&1 || $(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

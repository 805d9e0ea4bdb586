# Set PYTHON to choose the interpreter, and ARGS to pass options: make run ARGS="--port 9000".

BIN := .venv/bin
INSTALLED := .venv/.installed

# Where this is set, as in many containers, each process that a test starts would compile everything again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup setup-arm64 run test test-code test-slow test-package test-drives test-clients test-console bench lint lock

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements-dev.txt infra/setup.sh
	@PYTHON="$(PYTHON)" sh infra/setup.sh
	@touch $@

# The arm64 Python that `make test-package` runs under qemu. Needs micromamba.
setup-arm64: setup
	$(BIN)/python -m tests.infra.arm64

run: setup
	@exec $(BIN)/waypost serve --data .waypost $(ARGS)

# Side by side, as mypy uses only one core.
test: setup
	@$(MAKE) --no-print-directory -j2 lint test-code

test-code: setup
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

# Simulations, fuzzing, real servers and the manual's examples: each test that is marked as slow.
test-slow: setup
	$(BIN)/pytest -n 2 --dist worksteal -m slow $(ARGS)

# Runs every handler from the Lambda package, the command from a fresh install, and an upgrade from the first
# release. Needs the package index.
test-package: setup
	$(BIN)/pytest -n 2 --dist loadfile tests/infra/check_package.py tests/infra/check_install.py \
		tests/formats/check_upgrade.py $(ARGS)

# A short version of `make bench ARGS=drives`. Needs the maps under WAYPOST_TEST_DATA.
test-drives: setup
	$(BIN)/pytest -n 2 --dist worksteal tests/benchmarks/check_drives.py $(ARGS)

# Existing and generated clients against `waypost serve`. Without Node.js, those that need it are skipped.
test-clients: setup
	@if command -v npm >/dev/null; then $(MAKE) --no-print-directory tests/clients/node_modules; fi
	$(BIN)/pytest tests/clients/check_*.py $(ARGS)

# The console in Chromium. Skipped without one.
test-console: setup
	$(BIN)/pytest -n 2 --dist worksteal tests/console/check_*.py $(ARGS)

tests/clients/node_modules: tests/clients/package-lock.json
	cd tests/clients && npm ci
	@touch $@

# Up to two hours. ARGS chooses some: make bench ARGS="trip cold"
bench: setup
	$(BIN)/python -m tests.benchmarks $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# After a change to the dependencies in pyproject.toml. ARGS=--upgrade also moves the unpinned ones.
lock: setup
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.12 --quiet \
		--no-annotate --custom-compile-command "make lock" --output-file requirements-dev.txt $(ARGS)

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# An inherited OpenBLAS override would hold the baselines to a slow kernel.
BENCH := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m

.PHONY: demo test long lint bench accuracy setup libiio

# The paper's chain, and then the one command that needs no filter and gives speeds too.
demo: $(VENV)/.product libiio
	@out=$$(mktemp -d) && trap 'rm -rf "$$out"' EXIT && set -x && \
	$(BIN)/isacrange capture --emulate --roi 50:250 --frames 20 -o "$$out/rec.h5" && \
	$(BIN)/isacrange filter "$$out/rec.h5" --filter roi-mmf -o "$$out/out.h5" && \
	$(BIN)/isacrange estimate "$$out/out.h5" --method matrix-pencil && \
	$(BIN)/isacrange estimate "$$out/rec.h5" && { set +x; } 2>/dev/null

test: setup
	$(BIN)/pytest -q -n 2 --dist worksteal

long: setup
	$(BIN)/pytest -q -n 2 --dist worksteal -m long

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed
	$(BIN)/pip install -q -r benchmarks/requirements.txt
	$(BENCH) benchmarks.speed $(ONLY)

accuracy: setup $(if $(ONLY),,long)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.accuracy $(ONLY)

setup: $(VENV)/.installed libiio

$(VENV)/.product: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "isacrange needs Python 3.11: set PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	@touch $@

# The last steps compile the kernels, which later runs load from the cache.
$(VENV)/.installed: $(VENV)/.product
	$(BIN)/pip install -q -e '.[dev]'
	$(BIN)/isacrange simulate --runs 2 >/dev/null
	$(BIN)/isacrange simulate --detect --runs 2 -j 1 >/dev/null
	@touch $@

# Installs Debian's packages where that needs no password, and otherwise says how.
libiio: $(VENV)/.product
	@check() { $(BIN)/python -c 'import iio' 2>/dev/null; }; \
	if ! { check && command -v iio_info >/dev/null; } && command -v apt-get >/dev/null; then \
		[ "$$(id -u)" = 0 ] || sudo="sudo -n"; \
		{ $$sudo apt-get update -qq; $$sudo apt-get install -y -qq libiio0 libiio-utils; } >/dev/null 2>&1; \
	fi; \
	check || { echo "libiio 0.x is missing: sudo apt install libiio0 libiio-utils, or conda install -c conda-forge 'libiio<1'" >&2; exit 1; }

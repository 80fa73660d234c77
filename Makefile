PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2

BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.ready
export PATH := $(BIN):$(PATH)

.PHONY: figures test lint format benchmark lock env

figures: $(READY)
	"$(BIN)/snakemake" --cores all $(ARGS)

test: $(READY)
	"$(BIN)/pytest" --numprocesses $(WORKERS) --dist loadfile $(ARGS)

lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache
	"$(BIN)/snakefmt" --check Snakefile workflow/rules
	"$(BIN)/snakemake" --lint

format: $(READY)
	"$(BIN)/ruff" check --fix-only .
	"$(BIN)/ruff" format .
	"$(BIN)/snakefmt" Snakefile workflow/rules

benchmark: $(READY)
	"$(BIN)/python" -m benchmark $(ROWS)

# Rewrite envs/ from pyproject.toml. Pins stay as they are unless ARGS=--upgrade.
lock: $(READY)
	"$(BIN)/uv" pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file envs/requirements.txt $(ARGS)
	{ echo '# Written by `make lock` from pyproject.toml.'; \
	  printf '%s\n' 'name: driftdem' 'channels: [conda-forge]' 'dependencies:' \
		'  - python=3.11' '  - pip' '  - pip:'; \
	  sed 's/^/      - /' envs/requirements.txt; } > envs/environment.yaml

env: $(READY)

$(READY): envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"driftdem needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	test -x "$(BIN)/python" || $(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --quiet --requirement envs/requirements.txt
	"$(BIN)/python" -m pip install --quiet --no-deps --editable .
	touch "$@"

# Each target first makes or refreshes the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard asrtk/*/*.pyx asrtk/*/*.pxd asrtk/*/*.pxi asrtk/*/*.h)

.PHONY: install demo test lint bench docs clean

install: .venv/has-sphinx,plot

demo: install
	$(BIN)/asrtk demo $(ARGS)

test: .venv/has-test,lint
	$(BIN)/python -m pytest -n auto --dist loadfile $(ARGS)

lint: .venv/has-test,lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/shellcheck -x .ci/run .ci/slurm recipes/*/*.sh

bench: .venv/has-bench
	$(BIN)/python benchmarks/run.py $(ARGS)

docs: install
	$(BIN)/python -m asrtk.cli.reference docs/commands.md conf/defaults.toml

clean:
	rm -rf .venv build *.egg-info asrtk/*/*.so asrtk/*/*.cpp

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Every set of extras includes sphinx and plot, and each install compiles the kernels again.
.venv/has-%: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch "$@" ".venv/has-sphinx,plot"

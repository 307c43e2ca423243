# Each target first makes or refreshes the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin
TORCH ?= 2.13.0
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu
KERNELS := $(wildcard asrtk/*/*.pyx asrtk/*/*.pxd asrtk/*/*.pxi asrtk/*/*.h)

.PHONY: install neural demo test lint bench docs dist clean

install: .venv/has-sphinx,plot,serve

neural: .venv/has-neural,serve,sphinx,plot

demo: install
	$(BIN)/asrtk demo $(ARGS)

test: .venv/has-test,lint
	$(BIN)/python -m pytest -n auto --dist loadfile $(ARGS)

lint: .venv/has-test,lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/shellcheck -x .ci/run .ci/slurm recipes/*/*.sh benchmarks/*/*.sh

bench: .venv/has-bench
	$(BIN)/python benchmarks/run.py $(ARGS)

docs: install
	$(BIN)/python -m asrtk.cli.reference docs/commands.md conf/defaults.toml

# The wheel is built from the sdist, which proves that whole. It needs this machine's glibc or a later one.
dist: | $(BIN)/python
	$(BIN)/python -m pip install --quiet build auditwheel patchelf
	rm -rf dist
	$(BIN)/python -m build
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist dist/*-linux_*.whl
	rm dist/*-linux_*.whl

clean:
	rm -rf .venv build dist *.egg-info asrtk/*/*.so asrtk/*/*.cpp

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Asked for by name alone, torch brings gigabytes of CUDA on Linux. The first try serves where pip already
# knows of the CPU build.
.venv/torch: | $(BIN)/python
	$(BIN)/python -m pip install --quiet torch==$(TORCH)+cpu 2>/dev/null \
		|| $(BIN)/python -m pip install --quiet torch==$(TORCH) --index-url $(TORCH_INDEX)
	touch "$@"

.venv/has-neural,serve,sphinx,plot .venv/has-test,lint .venv/has-bench: | .venv/torch

# Every set of extras includes sphinx, plot and serve, and each install compiles the kernels again.
.venv/has-%: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch "$@" ".venv/has-sphinx,plot,serve"

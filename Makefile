PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test kernel lint kernel-check fuzz wheel-check oldest-check

demo: kernel
	$(BIN)/xcodec encode sample_images/astronaut.png --psnr 32 -o out/ -f
	$(BIN)/xcodec decode out/astronaut.xca -o out/ -f
	$(BIN)/xcodec compare sample_images/astronaut.png out/astronaut.png

test: $(VENV)/.dev kernel
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n auto --maxprocesses 4

kernel: $(VENV)/.installed
	$(BIN)/python -m tools.build_kernel

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

kernel-check: $(VENV)/.lint
	$(BIN)/python -m tools.check_kernel

fuzz: $(VENV)/.dev kernel
	$(BIN)/pip install -q atheris
	$(BIN)/python -m tests.fuzz build/corpus -max_total_time=600 -timeout=20 -rss_limit_mb=1500
	$(BIN)/python -m tools.check_kernel -m tests.fuzz_kernel 600

wheel-check:
	bash .ci/check-wheel $(PYTHON)

# Runs the tests with every dependency at its declared lower bound. Those in tests/runtime provoke deadlocks.
oldest-check:
	$(MAKE) test VENV=build/oldest PINS="$$(sed -nE 's/^ *"([a-z0-9-]+)(\[.*\])?>=([0-9.]+)",$$/\1==\3/p' pyproject.toml | xargs)"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing xcodec and its libraries, which takes a minute or two"
	$(BIN)/pip install -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[dev]' $(PINS)
	touch $@ $(VENV)/.installed

$(VENV)/.lint: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[dev,lint]'
	touch $@ $(VENV)/.dev $(VENV)/.installed

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard ecgjax/kernels/native/*.cc ecgjax/kernels/native/*.h)

.PHONY: demo test lint install shipped

demo: $(VENV)/installed
	$(BIN)/python main.py --config=configs/quickstart.py

test: $(VENV)/installed
	$(BIN)/python -m pytest -n 2 --dist=worksteal -m "not slow"

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(KERNELS)
	$(BIN)/mypy

install: $(VENV)/installed

# Remakes the weights inside the package.
shipped: $(VENV)/installed
	$(BIN)/python main.py --config=configs/shipped.py --workdir=runs/shipped
	cp runs/shipped/model/* ecgjax/inference/shipped/
	$(BIN)/python main.py --config=configs/ptb_xl_best.py:quick --workdir=runs/shipped_12_lead
	cp runs/shipped_12_lead/model/* ecgjax/inference/shipped/12_lead/
	for model in af vf; do \
		$(BIN)/python main.py --config=configs/rhythm_$$model.py --workdir=runs/rhythm_$$model && \
		cp runs/rhythm_$$model/model/* ecgjax/inference/shipped/$$model/ || exit; \
	done

$(VENV)/installed: setup.cfg setup.py pyproject.toml $(KERNELS)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ecgjax needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

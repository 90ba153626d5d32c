# Each target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
# Another build of PyTorch for a new $(VENV): TORCH=cpu is small, and TORCH=cu126 suits older drivers and GPUs.
TORCH ?=
BIN := $(VENV)/bin

.PHONY: install demo demo-extremes demo-downscaling demo-design test test-oldest lint docs

install: $(VENV)/.installed

demo: install
	$(BIN)/python train.py run_dir=runs/demo

demo-extremes: install
	$(BIN)/python train.py model=gev_mlp 'compare=[gev_vglm]' run_dir=runs/demo-extremes

demo-downscaling: install
	$(BIN)/python train.py model=superres model.steps=600 run_dir=runs/demo-downscaling

demo-design: install
	$(BIN)/python train.py model=gev_change run_dir=runs/demo-design

test: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

# The same, with the oldest version of each dependency that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install uv
	$(VENV)-oldest/bin/uv pip install --python $(VENV)-oldest --resolution lowest-direct -e '.[zarr,grib,iberia,cluster]'
	$(VENV)-oldest/bin/uv pip install --python $(VENV)-oldest pytest pytest-xdist hypothesis scikit-image
	OMP_NUM_THREADS=1 $(VENV)-oldest/bin/python -m pytest -n 2 -k 'not xclim'

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/python docs/describe_configs.py
	$(BIN)/python docs/describe_python.py

$(VENV)/.installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv $(VENV)
ifneq ($(TORCH),)
	$(BIN)/python -m pip install --index-url https://download.pytorch.org/whl/$(TORCH) $(shell grep '^torch' requirements.txt)
endif
	$(BIN)/python -m pip install -r requirements.txt
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install -r requirements.txt -e '.[dev]'
	touch $@

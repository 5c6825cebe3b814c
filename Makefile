# Each target first creates .venv and installs the tested versions into it.
#
#   make run      the main job, on simulated storms      make run ARGS="data=omni fold=3"
#   make audit    the audit, on a simulated table with planted typos
#   make test     the tests                              make test ARGS=tests/pruning
#   make test-gpu the GPU's answers against the CPU's; skipped without a GPU
#   make lint     ruff, mypy and the one-way imports
#   make docs     the manual and the API reference, into site/
#   make bench    every job's time beside its peer's       make bench ARGS="tables audit"
#   make paper    the paper's study, then its report     make paper DATA=~/omni FOLDER=outputs/paper

PYTHON ?= python3
VENV = .venv
ARGS =
PIP_OPTIONS =

# A folder of OMNI files; with none, they are downloaded once.
DATA =
# Run `make paper` again with the same folder to do only the jobs that are missing.
FOLDER = outputs/paper
METHODS = paris,mse,focal,denseweight,xgboost,smogn,ridge,obrien
FOLDS = range(1,21)

RUN = $(VENV)/bin/python -m
SWEEP = $(RUN) paris_lightning -m experiment=paper "fold=$(FOLDS)" hydra/launcher=joblib \
	"hydra.sweep.dir=$(FOLDER)" $(if $(DATA),"data.path=$(DATA)") $(ARGS)

.PHONY: run audit test test-gpu lint docs paper bench

run: $(VENV)/.has-sweeps
	$(RUN) paris_lightning $(ARGS)

audit: $(VENV)/.has-sweeps
	$(VENV)/bin/paris example outputs
	$(VENV)/bin/paris audit outputs/simulated_flats.csv --target price --output outputs/audit

# Without reordering, the few slow tests of several processes do not come last, while the other core idles.
test: $(VENV)/.has-dev
	$(RUN) pytest -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)

test-gpu: $(VENV)/.has-dev
	$(RUN) pytest -rs tests/test_gpu.py $(ARGS)

lint: $(VENV)/.has-dev
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(VENV)/bin/lint-imports --no-cache

docs: $(VENV)/.has-dev
	$(VENV)/bin/python docs/generate.py
	NO_MKDOCS_2_WARNING=1 $(RUN) mkdocs build --strict

paper: $(VENV)/.has-sweeps
	$(SWEEP) method=$(METHODS)
	$(SWEEP) method=recalibrated cycles.tradeoff=0,0.05
	$(SWEEP) method=paris keep=0.25
	$(SWEEP) method=mse data.val_to_train=0.5
	$(RUN) paris_lightning.report "$(FOLDER)"

bench: $(VENV)/.has-bench
	$(VENV)/bin/python benchmarks/speed $(ARGS)

# .has-EXTRA marks that the package is installed with that extra.
$(VENV)/.has-%: pyproject.toml constraints.txt
	$(RUN) pip --version >/dev/null 2>&1 || $(PYTHON) -m venv $(VENV)
	$(RUN) pip install --disable-pip-version-check $(PIP_OPTIONS) --constraint constraints.txt --editable ".[$*]"
	touch $@

PYTHON ?= python3
BIN := .venv/bin
DATA ?= data
STUDY := OMP_NUM_THREADS=1 $(BIN)/python -m pipelines
CALCE := --data $(DATA)/calce-inr18650-20r
LG := --data $(DATA)/lg-hg2 --capacity 3 --train Mixed
A123 := --data $(DATA)/calce-a123 --capacity 1.1

.PHONY: run test figures parity cortex-m4 versions

run: .venv/.run
	$(BIN)/socml compare

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# Remakes every figure in the docs. data/README.md says what DATA must hold.
figures: .venv/.test
	$(STUDY).readme_figure --out docs
	$(STUDY).benchmark_accuracy $(CALCE) --models all
	$(STUDY).benchmark_accuracy $(CALCE) --whole
	$(STUDY).benchmark_accuracy $(LG) --models all
	$(STUDY).benchmark_accuracy $(A123) --models all
	$(STUDY).benchmark_accuracy $(CALCE) --leave-out 25
	$(STUDY).benchmark_accuracy $(LG) --leave-out 0
	$(STUDY).benchmark_accuracy $(LG) --leave-out 25
	$(STUDY).benchmark_accuracy $(A123) --leave-out 20
	$(STUDY).benchmark_speed
	$(STUDY).benchmark_pack
	$(STUDY).benchmark_reading
	$(STUDY).benchmark_fleet
	$(STUDY).benchmark_searchers $(CALCE)
	$(STUDY).lipu $(CALCE)
	$(STUDY).lai $(CALCE)
	$(STUDY).ting $(CALCE)
	$(STUDY).rozaqi $(CALCE)
	$(STUDY).kim $(CALCE) --calce $(DATA)/calce-inr18650-20r --leaf $(DATA)/leaf-pack

# Compares the exported C with Python, on measured logs and over a simulated year.
parity: .venv/.test
	$(STUDY).export_parity --data $(DATA)

# Runs the exported C on an emulated Cortex-M4, with the simulated sample or with ON="--data FOLDER ...".
cortex-m4: .venv/.test
	$(STUDY).export_cortex_m4 $(ON)

# Checks that saved models pass between the lowest and the newest supported dependencies.
versions: .venv/.test
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.released.versions

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.run

PYTHON ?= python3
BIN := .venv/bin
DATA ?= data
STUDY := OMP_NUM_THREADS=1 $(BIN)/python -m pipelines
CALCE := --data $(DATA)/calce-inr18650-20r
LG := --data $(DATA)/lg-hg2 --capacity 3 --train Mixed
A123 := --data $(DATA)/calce-a123 --capacity 1.1

.PHONY: run test lint kernels docs figures parity cortex-m4 versions

run: .venv/.run
	$(BIN)/socml compare

test: .venv/.test
	$(MAKE) --no-print-directory -j2 lint kernels
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Compiles the largest kernel while the checks run, or else each of pytest's workers would.
kernels: .venv/.test
	$(BIN)/python -c "import socml; c = socml.datasets.load_sample(); socml.SOCEstimator().fit(c.data, c.target).predict(c.data)"

docs: .venv/.test
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# The script and the arguments of each study behind the docs' figures. data/README.md says what DATA must hold.
study.picture = readme_figure --out docs
study.calce = benchmark_accuracy $(CALCE) --models all
study.calce-whole = benchmark_accuracy $(CALCE) --whole
study.lg = benchmark_accuracy $(LG) --models all
study.a123 = benchmark_accuracy $(A123) --models all
study.calce-without-25 = benchmark_accuracy $(CALCE) --leave-out 25
study.lg-without-0 = benchmark_accuracy $(LG) --leave-out 0
study.lg-without-25 = benchmark_accuracy $(LG) --leave-out 25
study.a123-without-20 = benchmark_accuracy $(A123) --leave-out 20
study.service = benchmark_service --data $(DATA)
study.unlabelled = benchmark_unlabelled --data $(DATA)
study.forecast = benchmark_forecast --data $(DATA)
study.tuning = study_tuning --data $(DATA)
study.parity = export_parity --data $(DATA)
study.cortex-m4 = export_cortex_m4 --data $(DATA)/lg-hg2 --capacity 3
study.lipu = lipu $(CALCE)
study.lai = lai $(CALCE)
study.ting = ting $(CALCE)
study.rozaqi = rozaqi $(CALCE)
study.kim = kim $(CALCE) --calce $(DATA)/calce-inr18650-20r --leaf $(DATA)/leaf-pack
study.searchers = benchmark_searchers $(CALCE)
study.speed = benchmark_speed
study.pack = benchmark_pack
study.reading = benchmark_reading
study.fleet = benchmark_fleet
STUDIES := $(sort $(patsubst study.%,%,$(filter study.%,$(.VARIABLES))))

figures: $(STUDIES:%=figures/%.txt)

figures/%.txt: | .venv/.test
	@mkdir -p figures
	$(STUDY).$(study.$*) > $@.part
	@mv $@.part $@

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

# Most installed modules are never imported, so leave each to be compiled, and kept, on first use.
unexport PYTHONDONTWRITEBYTECODE
.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ .venv/.run

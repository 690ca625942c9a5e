PYTHON ?= python3
BIN := .venv/bin
DATA ?= data
STUDY := OMP_NUM_THREADS=1 $(BIN)/python -m pipelines
CALCE := --data $(DATA)/calce-inr18650-20r

.PHONY: run test check lint kernels docs figures parity cortex-m4 versions fuzz

run: .venv/.run
	$(BIN)/socml compare

test: .venv/.test
	$(MAKE) --no-print-directory -j2 lint docs kernels
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

check: .venv/.test
	$(MAKE) --no-print-directory lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile -m "not slow"

lint: .venv/.test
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
study.picture = benchmarks.readme_figure --out docs
study.compare-tutorial = benchmarks.compare_tutorial --out docs/tutorials
study.bms-tutorial = benchmarks.bms_tutorial --out docs/tutorials
study.cells = benchmarks.cells --data $(DATA)
study.priors = priors.fit --data $(DATA) --rounds 6 --out figures/priors.json
study.drive-cycles = benchmarks.drive_cycles auto left-out --data $(DATA)
study.other-estimators = benchmarks.drive_cycles others --data $(DATA)
study.home-battery = benchmarks.home_battery
study.service = benchmarks.service --data $(DATA)
study.unlabelled = benchmarks.unlabelled --data $(DATA)
study.forecast = benchmarks.forecast --data $(DATA)
study.parity = benchmarks.export_parity --data $(DATA)
study.cortex-m4 = benchmarks.export_cortex_m4 --data $(DATA)/lg-hg2 --capacity 3
study.small-build = benchmarks.export_small --data $(DATA)
study.firmware-tutorial = benchmarks.export_tutorial --out docs/tutorials
study.lipu = papers.lipu $(CALCE)
study.lai = papers.lai $(CALCE)
study.ting = papers.ting $(CALCE)
study.rozaqi = papers.rozaqi $(CALCE)
study.kim = papers.kim $(CALCE) --calce $(DATA)/calce-inr18650-20r --leaf $(DATA)/leaf-pack
study.searchers = benchmarks.searchers $(CALCE)
study.speed = benchmarks.speed
study.pack = benchmarks.pack
study.reading = benchmarks.reading
study.fleet = benchmarks.fleet
# Give STUDIES="kim ting" to run only some.
STUDIES := $(sort $(patsubst study.%,%,$(filter study.%,$(.VARIABLES))))

figures: $(STUDIES:%=figures/%.txt)
	$(STUDY).tables $^

figures/%.txt: | .venv/.test
	@mkdir -p figures
	$(STUDY).$(study.$*) > $@.part
	@mv $@.part $@

# Compares the exported C with Python, on measured logs and over a simulated year.
parity: .venv/.test
	$(STUDY).benchmarks.export_parity --data $(DATA)

# Runs the exported C on an emulated Cortex-M4, with the simulated sample or with ON="--data FOLDER ...".
cortex-m4: .venv/.test
	$(STUDY).benchmarks.export_cortex_m4 $(ON)

# Fuzzes the text reader for FUZZ_S seconds, and fails if any input is left in .fuzz/failures.
FUZZ_S ?= 600
fuzz: .venv/.test
	$(BIN)/python -m pip install --quiet --editable ".[fuzz]"
	rm -rf .fuzz/failures
	$(STUDY).fuzz_reader .fuzz -max_total_time=$(FUZZ_S)
	! ls .fuzz/failures | grep .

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

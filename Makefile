PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test lint bench wheel-check

demo: $(INSTALLED)
	$(BIN)/estimator fit fits/boarding_school.toml --out results/boarding_school
	$(BIN)/estimator fit fits/sulawesi_2022.toml --out results/sulawesi_2022
	$(BIN)/estimator fit fits/seird_synthetic.toml --out results/seird_synthetic
	$(BIN)/estimator fit estimator/examples/kasus_sintetis.csv --model seird --population penduduk \
		--where "kabupaten=Kab. Contoh Utara" --out results/synthetic_regency

test: $(INSTALLED)
	$(BIN)/pytest -n 2 -q

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(INSTALLED)
	$(BIN)/pip install --quiet --editable ".[bench]"
	$(BIN)/python benchmarks/race.py
	$(BIN)/python benchmarks/posterior_speed.py
	$(BIN)/python benchmarks/commands.py

wheel-check: $(INSTALLED)
	$(BIN)/python tests/check_install.py $(PYTHONS)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "estimator needs Python 3.11 or later: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
AZURITE := azurite@3.35.0

# SPARK=3.5 gives the tests an environment of their own, with that PySpark.
TEST_VENV := $(VENV)$(if $(SPARK),/spark-$(SPARK))
PYTEST := $(TEST_VENV)/bin/pytest
IN_TWO := --numprocesses 2 --dist loadgroup

.PHONY: help demo serve test test-slow test-spark test-azure cluster-test dist lint format bench paper accuracy clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-13s %s\n", $$1, $$2}' Makefile

# The paths reach the shell through the environment, so any character in them is safe.
demo: export DEMO_RATINGS := $(value RATINGS)
demo: export DEMO_ITEMS := $(value ITEMS)
demo: $(VENV)/.core ## Train and recommend on a sample, or on RATINGS=file [ITEMS=file]
	@$(BIN)/python examples/demo.py "$$DEMO_RATINGS" "$$DEMO_ITEMS"

serve: $(VENV)/.serve models/demo/CURRENT ## Serve the demo's model and its page; takes PORT=
	$(BIN)/slopespark serve --model models/demo --port $(or $(PORT),8000)

models/demo/CURRENT: | $(VENV)/.serve
	@$(MAKE) --no-print-directory demo

test: $(VENV)/.test ## Run the tests; SLOPESPARK_DATA=folder adds those on real data
	$(BIN)/pytest $(IN_TWO)

test-slow: $(VENV)/.test ## Run the long tests: installing, and large inputs
	$(BIN)/pytest -m slow

test-spark: $(TEST_VENV)/.test ## Run the tests on another Spark: SPARK=3.5, 4.0, 4.1 or 4.2
	$(PYTEST) $(IN_TWO) $(TESTS)

test-azure: $(VENV)/.test $(VENV)/azurite ## Run the stores' contract on Azurite; needs npm
	PATH="$(CURDIR)/$(VENV)/azurite/node_modules/.bin:$$PATH" $(BIN)/pytest -m azure

cluster-test: $(TEST_VENV)/.test dist ## Run the jobs on a standalone cluster; takes SPARK= too
	$(PYTEST) -m cluster $(TESTS)

dist: dist/slopespark.zip dist/packages.tar ## Build what spark-submit ships to executors

dist/slopespark.zip: $(shell find slopespark -name '*.py') | $(VENV)/.core
	mkdir -p dist
	@$(BIN)/python -c 'import sys, zipfile; z = zipfile.ZipFile("$@", "w"); list(map(z.write, sys.argv[1:])); z.close()' $^

# Spark brings pyspark itself. These hold native code, which --py-files cannot carry.
dist/packages.tar: constraints.txt | $(VENV)/.core
	rm -rf build/packages
	$(BIN)/pip install --quiet --constraint constraints.txt --target build/packages numba numpy pandas pyarrow tqdm
	mkdir -p dist
	cd build/packages && tar -cf ../../$@ *

lint: $(VENV)/.lint $(VENV)/.benchmark ## Check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/.lint ## Format the code
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: $(VENV)/.benchmark ## Measure speed and memory beside peers; SUITES="..." picks some
	$(BIN)/python -m benchmarks $(SUITES)

paper: $(VENV)/.benchmark ## Print our All-But-One errors beside the paper's, for the data at hand
	$(BIN)/python -m benchmarks.paper

accuracy: $(VENV)/.benchmark ## Compare with other libraries; SUITES=errors or lists picks one
	$(BIN)/python -m benchmarks.accuracy $(SUITES)

clean: ## Remove the environment and build output
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/.core: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("slopespark needs Python 3.11 or newer. Name one with: make PYTHON=python3.11")'
	@echo "Installing slopespark into $(VENV); PySpark is large, so this takes a minute or two"
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.serve $(VENV)/.test $(VENV)/.lint $(VENV)/.benchmark: $(VENV)/.%: $(VENV)/.core
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@

# Spark 3.5 comes with the lowest version of everything else, and a later one with the newest.
$(VENV)/spark-%/.test: pyproject.toml constraints.txt constraints-oldest.txt
	$(PYTHON) -m venv $(@D)
	grep -v '^pyspark==' $(if $(filter 3.%,$*),constraints-oldest.txt,constraints.txt) >$(@D)/pins.txt
	echo 'pyspark==$*' >>$(@D)/pins.txt
	$(@D)/bin/pip install --quiet --constraint $(@D)/pins.txt --upgrade setuptools wheel
	$(@D)/bin/pip install --quiet --constraint $(@D)/pins.txt --no-build-isolation --editable '.[test]'
	@touch $@

$(VENV)/azurite:
	npm install --silent --no-audit --no-fund --prefix $@ $(AZURITE)

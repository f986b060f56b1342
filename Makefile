PYTHON ?= python3
VENV ?= .venv
PORT ?= 8000
CHAPTERS ?=

SPREAD := --numprocesses auto --maxprocesses 4
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --constraint requirements.txt --editable
READY := $(VENV)/.kp-pinns-installed

# Apple's Accelerate takes its number of threads from here alone.
export VECLIB_MAXIMUM_THREADS ?= 1

.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help book preview serve test lint check-install outputs sync data bench reproduce verify \
	scoreboard study fast clean always

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-14s %s\n", $$1, $$2 }' Makefile

book: fast ## Train the fast profile, execute the chapters and build the site in _build/html
	$(BIN)/python -m tools.book

preview: $(READY) ## Build the site from the committed outputs, without training
	$(BIN)/python -m tools.book --committed

serve: $(READY) ## Show the site at http://127.0.0.1:8000 (PORT=...)
	@test -f _build/html/index.html || $(MAKE) --no-print-directory preview
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory _build/html $(PORT)

test: lint $(READY)-adapters ## Run lint and the unit tests, build the book, then test the site and the notebooks
	$(BIN)/pytest $(SPREAD) --dist worksteal --ignore tests/project/test_site.py
	@$(MAKE) --no-print-directory book
	$(BIN)/pytest tests/project/test_site.py
	$(BIN)/pytest $(SPREAD) --dist loadfile --nbval notebooks/

lint: $(READY) ## Check the style, the direction of imports, and the types on three systems
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	printf '%s\n' linux darwin win32 | \
		xargs -P 3 -I {} $(BIN)/mypy --platform {} --cache-dir .mypy_cache/{}

check-install: $(READY) ## Install the wheel and the git URL in new environments, and use them
	$(BIN)/pytest -m install tests/project/test_install.py

outputs: $(READY) $(if $(CHAPTERS),,fast) ## Refresh the committed outputs (CHAPTERS="a b" for some)
	$(BIN)/python -m tools.chapters $(CHAPTERS)
	$(if $(CHAPTERS),,$(BIN)/python -m tools.picture)

sync: $(READY) ## Copy edited prose from each .py to its .ipynb, keeping the outputs (CHAPTERS=...)
	$(BIN)/python -m tools.chapters --sync $(CHAPTERS)

data: $(READY) ## Download the cylinder wake for the Navier-Stokes chapter
	$(BIN)/kp-pinns data

bench: $(READY)-bench ## Measure speed against dense algebra, celerite2 and DeepXDE
	$(BIN)/python -m benchmarks

scoreboard: $(READY)-rivals ## Run what is missing of the twenty public problems, with the rivals
	for solver in classical release ours deepxde scimba pypde; do \
		$(BIN)/python -m benchmarks.public $$solver || exit; done

reproduce: $(READY) ## Run what is missing of the paper's protocol (hours)
	$(BIN)/kp-pinns run --profile paper

study: $(READY) ## Run what is missing of the study of when the norm helps (hours)
	$(BIN)/python -m kp_pinns.loss_study

verify: $(READY) ## Recompute every recorded error from its weights
	$(BIN)/kp-pinns verify

clean: ## Remove the site and the executed chapters; keep .venv, cached runs and results
	rm -rf _build .hypothesis .mypy_cache .pytest_cache .ruff_cache

fast: $(READY)
	$(BIN)/kp-pinns run --profile fast

# Checked at every call, and written only when the environment is new.
$(VENV)/.kp-pinns-python: always
	@$(PYTHON) tools/environment.py $(VENV) $(if $(filter file,$(origin PYTHON)),,--chosen)

$(READY): pyproject.toml requirements.txt $(VENV)/.kp-pinns-python
	$(INSTALL) ".[book,test,dask]"
	@touch $@

$(READY)-adapters: $(READY)
	$(INSTALL) ".[adapters]"
	@touch $@

$(READY)-bench: $(READY)
	$(INSTALL) ".[bench]"
	@touch $@

$(READY)-rivals: $(READY)
	$(INSTALL) ".[rivals]"
	@touch $@

PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test test-slow test-lowest lint docs pictures bench accuracy stack stack-down

setup: .venv/ready

.venv/ready: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@

# make demo DATA=my_trials.npz [OUT=runs/mine] [FLAGS='--events T1=left,T2=right --window 0.5 3.5']
demo: setup
ifdef DATA
	$(BIN)/autotransfer search "$$DATA" --space quick --out "$${OUT:-runs/$$(basename "$$DATA" .npz)}" $(FLAGS)
else
	$(BIN)/autotransfer demo --out "$${OUT:-runs/demo}"
endif

test: setup
	$(BIN)/pytest -m 'not slow' -n auto --maxprocesses 4 --dist loadfile

test-slow: setup
	$(BIN)/pytest -m slow

# The quick tests, or those in TESTS, on the lowest version of each dependency. That torch is a download of several GB.
LOWEST := .venv-lowest
test-lowest:
	test -x $(LOWEST)/bin/uv || { $(PYTHON) -m venv $(LOWEST) && $(LOWEST)/bin/pip install --quiet uv; }
	$(LOWEST)/bin/python .ci/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python -c $(LOWEST)/constraints.txt -e '.[dev]'
	$(LOWEST)/bin/pytest -m 'not slow' $(TESTS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# Runs the example scripts, and puts what they draw into the gallery.
pictures: setup
	mkdir -p build
	$(BIN)/pytest -m slow tests/docs/test_examples.py --basetemp build/examples
	cp build/examples/test_script_*[0-9]/*.png docs/examples/images/

# One after another, so that none disturbs another's timing. A missed target fails the run, but does not end it.
BENCHMARKS := latency scaling search_growth eegnet_step roofline censor_cost evolution_cost loading missing_channels whole_search mirroring driver libraries
bench: setup
	benchmarks/braindecode_env.sh
	status=0; for name in $(BENCHMARKS); do echo "## $$name"; $(BIN)/python -m benchmarks.$$name || status=1; done; exit $$status

accuracy: setup
	$(BIN)/python -m benchmarks.accuracy

COMPOSE := docker compose -f docker/compose.yaml
WORKERS ?= 1
stack:
	docker/make-secrets.sh
	$(COMPOSE) build ray-head
	$(COMPOSE) up --detach --wait --scale ray-worker=$(WORKERS)

stack-down:
	$(COMPOSE) down

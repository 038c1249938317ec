PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --constraint $(VENV)/constraints.txt --editable
TORCH := $(BIN)/pip list --format freeze 2>/dev/null | grep '^torch=='
# Two test processes with one thread each beat one process with two.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: install demo test test-slow lint types bench clean

install: $(VENV)/.core

$(VENV)/.core: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@# A torch that is there stays if pyproject.toml allows it, since it may be the one that fits the GPU.
	had=$$($(TORCH)); \
	grep -Ev "^($${had:+torch|sympy})==" constraints.txt > $(VENV)/constraints.txt && $(INSTALL) . && \
	if [ -n "$$had" ] && [ "$$had" != "$$($(TORCH))" ]; then echo "whyview needs a newer torch, and replaced $$had."; fi
	touch $@

# One stamp for each extra in pyproject.toml.
$(VENV)/.extra-%: $(VENV)/.core
	$(INSTALL) '.[$*]'
	touch $@

demo: install
	$(BIN)/whyview demo

test: $(VENV)/.extra-dev
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/.extra-dev $(VENV)/.extra-text
	$(PYTEST) -m slow

lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow setuptools' package-dir mapping, so it reads a copy laid out as the wheel is.
types: $(VENV)/.extra-lint
	tree=$$(mktemp -d) && cp -rp app $$tree/whyview && cp -rp explainers models sql $$tree/whyview && \
	MYPYPATH=$$tree $(BIN)/mypy -p whyview; status=$$?; rm -rf $$tree; exit $$status

bench: $(VENV)/.extra-bench
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/service.py

clean:
	rm -rf build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis

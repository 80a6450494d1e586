PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test quick lowest lint docs bench validation

# An island week on example data.
run: .venv/.product
	$(BIN)/cosim run island

test: .venv/.dev
	$(BIN)/pytest -n auto --dist worksteal

quick: .venv/.dev
	$(BIN)/pytest -n auto --dist worksteal -m "not slow"

# The studies on the lowest versions that pyproject.toml allows.
lowest: .venv/.dev
	$(BIN)/python tests/lowest_versions.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The reference pages that are made from the code, and the offline site in build/site.
docs: .venv/.dev
	mkdir -p build
	for page in commands model-reference; do \
		$(BIN)/python docs/generate.py $$page > build/$$page.md && mv build/$$page.md docs/ || exit 1; \
	done
	$(BIN)/python -m mkdocs build --strict

# Run on an idle machine; see docs/performance.md.
bench: .venv/.dev
	for script in benchmarks/[a-z]*.py; do echo "== $$script"; $(BIN)/python $$script || exit 1; done

# docs/validation.md. The other tools cap pandas and numpy, so they get environments of their own.
validation:
	$(PYTHON) -m venv build/validation
	build/validation/bin/python -m pip install --quiet --editable '.[validation]'
	$(PYTHON) -m venv build/blast
	build/blast/bin/python -m pip install --quiet blast-lite
	BLAST_PYTHON=build/blast/bin/python build/validation/bin/python -m validation

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.product

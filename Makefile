# Each target sets up its own environment. All it needs is Python 3.11 or later.
PYTHON ?= python3
BIN := .venv-test/bin

.PHONY: demo test lint clean

demo: .venv/installed
	.venv/bin/dhmm demo
	@printf '\nTo use these commands here: . .venv/bin/activate\n'

test: .venv-test/installed
	$(BIN)/pytest -n auto --dist loadfile $(TESTS)

lint: .venv-test/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf .venv .venv-test dhmm-demo

.venv-test/installed: EXTRAS := [test]
.venv/installed .venv-test/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("dhmm needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS)'
	@touch $@

# Each target sets up its own environment. All it needs is Python 3.11 or later.
PYTHON ?= python3
BIN := .venv-test/bin
PIP = $(@D)/bin/python -m pip install --disable-pip-version-check
PROJECT = --quiet --editable '.$(EXTRAS)'
# Tests start many processes, which would each compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs reference clean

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

# Any warning, such as a broken link or a page that the README does not list, is an error.
docs: reference
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/tools . build/docs
	@echo 'Open build/docs/index.html'

reference: .venv-test/installed
	$(BIN)/python -m docs.tools.reference

clean:
	rm -rf .venv .venv-test build dhmm-demo

# The peers and tools of the tests are some 200 packages, over which pip takes minutes and uv seconds.
.venv-test/installed: EXTRAS := [test]
.venv-test/installed: QUICKLY = $(PIP) --quiet uv && $(BIN)/uv pip install --python $(BIN)/python $(PROJECT) ||
.venv/installed .venv-test/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("dhmm needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)
	$(QUICKLY) $(PIP) $(PROJECT)
	@touch $@

# Each target sets up its own environment. All it needs is Python 3.11 or later.
PYTHON ?= python3
BIN := .venv-test/bin
PIP = $(@D)/bin/python -m pip install --disable-pip-version-check
TORCH ?= torch==2.13.0
PROJECT = --quiet --editable '.$(EXTRAS)'
# Tests start many processes, which would each compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-encoders lint docs reference clean

demo: .venv/installed
	.venv/bin/dhmm demo
	@printf '\nTo use these commands here: . .venv/bin/activate\n'

test: .venv-test/installed
	$(BIN)/pytest -n auto --dist loadfile $(TESTS)

# PyTorch is large, so its tests have an environment of their own. They download two encoders.
test-encoders: .venv-encoders/installed
	.venv-encoders/bin/pytest tests/encoders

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
	rm -rf .venv .venv-test .venv-encoders build dhmm-demo

# The peers and tools of the tests are some 200 packages, over which pip takes minutes and uv seconds.
.venv-test/installed: EXTRAS := [test]
.venv-encoders/installed: EXTRAS := [encoders,test-encoders]
.venv-test/installed .venv-encoders/installed: QUICKLY = $(PIP) --quiet uv && $(@D)/bin/uv pip install --python $(@D)/bin/python $(PROJECT) ||
# pip installs it, since only pip reads pip's settings, which may name a small build for the CPU.
.venv-encoders/installed: FIRST = $(PIP) --quiet --no-compile '$(TORCH)'
.venv/installed .venv-test/installed .venv-encoders/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("dhmm needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)
	$(FIRST)
	$(QUICKLY) $(PIP) $(PROJECT)
	@touch $@

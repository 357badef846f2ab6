PYTHON ?= python3

.PHONY: demo test test-slow test-all docs lint bytecode

demo: .venv-demo/installed
	.venv-demo/bin/jaxqror fit example:anes96 "PID ~ selfLR + educ" --thresholds

test: bytecode
	.venv/bin/pytest -q -n 2 --dist loadfile -m "not slow"

test-slow: bytecode
	.venv/bin/pytest -q -n 2 --dist loadfile -m slow

test-all: test test-slow

# A broken link, a page that no list of contents names, or any other warning fails the build.
docs: .venv/installed
	.venv/bin/sphinx-build --fail-on-warning --keep-going --fresh-env --quiet docs build/docs

# Many tests start Python, which may have been told to write none.
bytecode: .venv/installed
	.venv/bin/python -m compileall -q jaxqror

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable .
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable ".[test]"
	touch $@

# Each target makes its own virtual environment, so a fresh machine needs only make and Python 3.11 or newer.
PYTHON ?= python3

.PHONY: demo test api clean

demo: .venv-demo/installed
	.venv-demo/bin/scusum demo

test: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports
	.venv/bin/pytest -n auto --maxprocesses 4 --dist loadfile

api: .venv/installed
	.venv/bin/python docs/make_api.py

.venv/installed: EXTRAS = [test]
%/installed: setup.cfg pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS)"
	touch $@

clean:
	rm -rf .venv .venv-demo build dist *.egg-info

# Each target makes its own virtual environment, so a fresh machine needs only make and Python 3.11 or newer.
PYTHON ?= python3

.PHONY: demo test api clean

demo: .venv-demo/installed
	.venv-demo/bin/scusum demo

test: .venv/installed .venv-server/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports
	.venv/bin/pytest -n auto --maxprocesses 4 --dist loadfile

api: .venv/installed
	.venv/bin/python docs/make_api.py

# A real FDSN server for the tests. It needs an old pymseed, which must not hold back the one under test.
.venv-server/installed:
	$(PYTHON) -m venv .venv-server
	.venv-server/bin/pip install --quiet --disable-pip-version-check \
		portable-fdsnws-dataselect==2.0.2 mseedindex==3.0.8 pymseed==0.9.6
	touch $@

.venv/installed: EXTRAS = [test]
%/installed: setup.cfg pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS)"
	touch $@

clean:
	rm -rf .venv .venv-demo .venv-server build dist *.egg-info

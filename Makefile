# Each target makes its own virtual environment, so a fresh machine needs only make and Python 3.11 or newer.
PYTHON ?= python3
PARALLEL ?= -n auto --maxprocesses 4 --dist loadfile

# For `make check`: something of every layer, and the released interface.
QUICK = $(addprefix tests/, \
	changepoint/test_statistics.py changepoint/test_theory.py compiled/test_batches.py metadata \
	sources/miniseed sources/test_files.py sources/test_commands.py earth features trigger/test_search.py \
	trigger/test_settings.py trigger/test_trigger_kernels.py training/test_learning.py events/location \
	events/test_trains.py events/size drivers/test_streaming.py results/formats \
	scoring/test_matching.py scoring/test_known_events.py plots/test_located_plots.py report/test_report.py \
	store scan/test_gaps.py experiments released test_cli.py test_layout.py test_times.py \
	test_constants_benchmark.py test_limits.py live/test_recorder.py)

.PHONY: demo lint check test api clean

demo: .venv-demo/installed
	.venv-demo/bin/scusum demo

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

check: lint
	.venv/bin/pytest $(PARALLEL) $(QUICK)

test: lint .venv-server/installed
	.venv/bin/pytest $(PARALLEL)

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

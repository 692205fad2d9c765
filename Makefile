PYTHON := .venv/bin/python
LOCK := uv pip compile pyproject.toml --quiet --generate-hashes --no-header --no-annotate \
	--python-version 3.12 --python-platform x86_64-manylinux_2_34 --extra binary

.PHONY: demo test test-all lint bench gallery lock fortran

demo: .venv/has-run
	$(PYTHON) demos/example2.py

test: .venv/has-dev
	$(PYTHON) -m compileall -q hdg_burgers
	$(PYTHON) -m pytest --numprocesses 2 --dist worksteal -m "not slow" --ignore tests/mpi/test_ranks.py
	$(PYTHON) -m pytest -m "not slow" tests/mpi/test_ranks.py

test-all: test
	$(PYTHON) -m pytest -m slow

lint: .venv/has-dev
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

bench: fortran .venv/has-bench
	$(PYTHON) benchmarks/compare.py
	$(PYTHON) benchmarks/shocks.py
	$(PYTHON) benchmarks/datasets.py
	$(PYTHON) benchmarks/forcing.py
	$(PYTHON) benchmarks/gradients.py

fortran:
	@command -v gfortran >/dev/null || { echo "make bench needs gfortran, to build PyClaw." >&2; exit 1; }

gallery: .venv/has-dev
	$(PYTHON) scripts/gallery.py

lock:
	$(LOCK) --output-file requirements/run.txt
	$(LOCK) --extra test --extra lint --output-file requirements/dev.txt
	$(LOCK) --extra bench --output-file requirements/bench.txt

.venv/has-%: requirements/%.txt pyproject.toml
	scripts/install.sh $*
	touch $@

BIN := .venv/bin
# The first Python that is new enough: on the path, or else among pyenv's.
CANDIDATES := python3.12 python3.13 python3.14 python3 \
	$(wildcard $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/3.1[2-4]*/bin/python)
PYTHON ?= $(shell for python in $(CANDIDATES); do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null \
	&& echo $$python && break; done)

.PHONY: install demo test lint paper bench package-test container-test bare-test

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "fxpod needs Python 3.12 or newer. Install it" \
		"(apt install python3-venv, or pyenv install 3.12), or pass PYTHON=/path/to/python."; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[polygon,test]'
	touch $@

demo: install
	$(BIN)/fxpod solve demos/plate/case.toml -o results/plate

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(BIN)/pytest --numprocesses 2

# RANKS=2 runs the paper's examples under MPI.
paper: install
	$(if $(RANKS),$(BIN)/mpirun -n $(RANKS) )$(BIN)/python demos/paper/run.py results/paper

# SIZE=full gives the figures in docs/performance.md.
bench: install
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[bench]'
	$(BIN)/python -m benchmarks $(or $(SIZE),quick)

# These three are slow, and stay out of CI. docs/install.md says what each needs.
container-test:
	.ci/container-test

# EXTRA="libegl1 ..." adds Debian packages to those that the README names.
bare-test:
	.ci/bare-test

package-test:
	.ci/package-test $(PYTHON)

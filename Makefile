# Needs Python 3.11 or later, make and a C++ compiler. Everything else goes into .tools and .venv.
PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
KERNEL := $(wildcard phylo_core/likelihood/kernel/*.?pp)

.PHONY: install example test test-slow lint

install: .venv/.installed

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet --disable-pip-version-check uv

.venv/.installed: pyproject.toml uv.lock CMakeLists.txt $(KERNEL) | $(UV)
	$(UV) sync --frozen --all-extras --python $(PYTHON)
	touch $@

example: install
	$(BIN)/treesweep search examples/amniotes.fasta --constraint examples/amniotes.nwk --outgroup frog -o run

test: install
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-slow: install
	$(BIN)/pytest -q -m slow -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/clang-format --dry-run --Werror $(KERNEL)

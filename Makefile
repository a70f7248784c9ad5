# Every target first builds whatever is missing from the environment: see docs/installing.md.
SHELL := bash
ACTIVATE := source .venv/bin/activate &&

# The cores that we may use, within a container's quota. A C24 mesh gains nothing beyond 32.
CORES ?= $(shell { env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc 2> /dev/null; \
	getconf _NPROCESSORS_ONLN; echo 32; \
	awk '$$1 != "max" {print int(($$1 + $$2 - 1) / $$2)}' /sys/fs/cgroup/cpu.max 2> /dev/null; \
	} | sort -n | head -1)
# A test may start three ranks of its own.
TEST_JOBS ?= $(shell echo $$(( $(CORES) < 4 ? $(CORES) : 4 )))
# The commit that `make benchmark` times this tree beside, or the spectral model `dinosaur`.
BESIDE ?= 24a7d1d

.PHONY: run test test-slow lint docs benchmark validation environment test-programs

run: environment
	$(ACTIVATE) mpiexec -n $(CORES) python -m testcases.baroclinic_wave \
		--mesh C24L30 --length 10d --out runs/wave --overwrite
	@$(ACTIVATE) dyncore plot runs/wave

# The tests of three ranks share one job: a job for each would mostly import Firedrake.
test: test-programs
	$(ACTIVATE) python -m pytest -n $(TEST_JOBS) -m "not slow and not parallel[3]"
	$(ACTIVATE) mpiexec -n 3 python -m pytest -q -m "not slow and parallel[3]"

test-slow: test-programs
	$(ACTIVATE) python -m pytest -m slow

lint: environment
	$(ACTIVATE) python -m ruff check . && python -m mypy && \
		python -c "from importlinter.cli import lint_imports_command as lint; lint()"

# Rewrites docs/reference from the code, then builds the site.
docs: environment
	$(ACTIVATE) python scripts/reference_pages.py && \
		python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . build/manual
	@echo "The manual is in build/manual/index.html"

benchmark: environment
ifeq ($(BESIDE),dinosaur)
	$(ACTIVATE) python -m venv build/dinosaur && build/dinosaur/bin/pip install -q dinosaur==1.5.1
	$(ACTIVATE) python -m benchmarks.climate build/dinosaur/bin/python
else
	$(ACTIVATE) python -m benchmarks.compare $(BESIDE) && python -m benchmarks.step
endif

validation: environment
	$(ACTIVATE) scripts/validate.sh $(CORES) runs/validation

environment:
	@scripts/install.sh

test-programs: environment
	@scripts/install.sh --test-programs

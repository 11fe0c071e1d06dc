# Every target sets up the virtual environment and builds what it needs.
PYTHON ?= python3
VENV ?= .venv
# The torch that a new environment gets. Any from 2.10 on will do.
TORCH ?= torch==2.13.0
# The x86-64 kernels that the tests get besides the baseline. AVX-512 is left out where the CPU is known to lack it.
SETS ?= $(shell test -r /proc/cpuinfo && ! grep -qw avx512bw /proc/cpuinfo && echo avx2 || echo "avx2;avx512")
TRITONS ?= 3.6.0 3.7.1 3.8.0

# pip compiles no bytecode here, since few of its files are ever imported. Python must keep what it compiles instead.
unexport PYTHONDONTWRITEBYTECODE

BIN := $(VENV)/bin
BUILD_TOOLS := scikit-build-core nanobind cmake ninja
SOURCES := CMakeLists.txt pyproject.toml $(shell find csrc torchmorph _torchmorph_command -type f -not -name '*.pyc')
IN_VENV := PATH="$(abspath $(BIN)):$$PATH"
INSTALL := $(IN_VENV) python -m pip install --no-compile --no-build-isolation -c $(VENV)/constraints.txt
# Named again with each extra, so that pip picks the torchvision that suits it rather than another torch.
INSTALLED_TORCH = torch==$$($(BIN)/python -c "from importlib.metadata import version; print(version('torch'))")
HUGE := tests/robustness/test_huge_tensors.py
# Test processes run side by side, so their idle threads must not spin.
PYTEST := OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal

.PHONY: demo test test-all compatibility lint smoke sanitize compilers tritons oldest newest windows install-check bench docs pictures constraints clean
.PRECIOUS: $(VENV)/.with-%

demo: $(VENV)/.with-examples
	$(BIN)/python examples/train_mrl.py
	$(BIN)/python examples/train_denoiser.py

# The commit chooses which of the slow cases run, unless SAMPLE names another seed.
test: $(VENV)/.with-dev
	$(MAKE) -j2 lint smoke
	$(PYTEST) $(if $(SAMPLE),--sample $(SAMPLE))

smoke: $(VENV)/.with-dev
	$(BIN)/python tests/installed.py

# With the slow cases that `make test` samples. The huge tensors need the memory to themselves.
test-all: lint
	$(PYTEST) --unsampled --ignore=$(HUGE)
	$(BIN)/python -m pytest -q --unsampled $(HUGE)

# The last release's own tests and documented code, or those of RELEASE=0.1.0, against today's package.
compatibility: $(VENV)/.with-dev
	OMP_WAIT_POLICY=passive $(BIN)/python -m tests.compatibility $(RELEASE) -n auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The kernel tests under AddressSanitizer and UBSan. Needs GCC on Linux.
sanitize: $(VENV)/.with-dev
	$(INSTALL) --quiet --no-deps --upgrade --target build/sanitized -C build-dir=build/sanitize \
		-C cmake.define.TORCHMORPH_INSTRUCTION_SETS="$(SETS)" \
		-C cmake.define.TORCHMORPH_SANITIZE=ON -C install.strip=false .
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=build/sanitized $(PYTEST) --capture=sys -m kernels

compilers: $(VENV)/constraints.txt
	$(IN_VENV) .ci/compilers

# The Triton backend's tests with the version that each supported torch pins. The interpreter of 3.6 needs an older NumPy.
tritons: $(VENV)/.with-dev
	for version in $(TRITONS); do \
		$(BIN)/python -m pip install --quiet --no-deps --upgrade --target build/triton-$$version \
			triton==$$version "numpy<2.4" && \
		PYTHONPATH=build/triton-$$version $(PYTEST) --unsampled -k triton || exit; \
	done

# The tests at the ends of the versions that pyproject.toml allows. Each downloads a torch of several GB.
oldest newest: $(VENV)/.with-uv
	$(IN_VENV) .ci/ends $@ $(ARGS)

# Cross-builds the kernels for Windows, and runs the command and some tests under Wine.
windows: $(VENV)/.with-uv
	$(IN_VENV) .ci/windows $(ARGS)

install-check: $(VENV)/.with-uv
	$(IN_VENV) .ci/install

docs: $(VENV)/.with-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Draws the gallery again.
pictures: $(VENV)/.with-examples
	for script in examples/[!_]*.py; do \
		$(BIN)/python $$script -o docs/pictures/$$(basename $$script .py).webp || exit; \
	done
	$(BIN)/python -m benchmarks.chart

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks $(ARGS)

# Locks the newest versions, for every Python and platform. TORCH chooses torch, and that its torchvision.
constraints: $(VENV)/.with-uv
	mkdir -p build
	printf '%s\n' torch torchvision >build/unlocked.txt
	printf '%s\n' $(BUILD_TOOLS) | $(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.10 \
		--all-extras --excludes build/unlocked.txt --no-annotate --custom-compile-command "make constraints" \
		--output-file constraints.txt pyproject.toml -

clean:
	rm -rf build out $(VENV)

$(VENV)/.ready:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --no-compile "$(TORCH)"
	touch $@

# A GPU build of torch pins its own Triton.
$(VENV)/constraints.txt: constraints.txt $(VENV)/.ready
	if $(BIN)/python -m pip show torch | grep -q '^Requires:.*triton'; then grep -v '^triton=' $<; else cat $<; fi >$@.new
	$(BIN)/python -m pip install --quiet -c $@.new $(BUILD_TOOLS)
	mv $@.new $@

$(VENV)/.with-uv: $(VENV)/constraints.txt
	$(BIN)/python -m pip install --quiet uv
	touch $@

# Until the tests are wanted, only the kernels that this machine would load are built.
BUILD = -C build-dir=build/kernels -C cmake.define.TORCHMORPH_QUICK_BASELINE=ON \
	-C cmake.define.TORCHMORPH_INSTRUCTION_SETS="$(if $(filter dev,$*)$(wildcard $(VENV)/.with-dev),$(SETS),native)"

# The first call is verbose, so that it names each file as it is compiled.
$(VENV)/.with-%: $(VENV)/constraints.txt $(SOURCES)
	$(INSTALL) --verbose --no-deps $(BUILD) .
	$(INSTALL) --quiet $(BUILD) ".[$*]" "$(INSTALLED_TORCH)"
	touch $@

PYTHON ?= python3
# Paths for `make bench`, each optional: peers' programs, three FCIDUMP files, and a built checkout of an earlier release.
PEERS = $(if $(HANDE),--hande "$(HANDE)") $(if $(NECI),--neci "$(NECI)")
HARD = $(if $(CR2),--cr2 "$(CR2)")

.PHONY: install develop kernels wheel docs test lint energies error-bars calibration sweep bench scaling network ranks memory paper clean

install:
	$(PYTHON) -m pip install .

develop:
	$(PYTHON) -m pip install -e ".[dev]"

# After a change in cython_ext/.
kernels:
	$(PYTHON) setup.py build_ext --inplace

# A wheel for Linux that needs no compiler, with the OpenMP runtime inside. It is made from the sdist, and so tries that too.
wheel:
	$(PYTHON) -m pip install -q auditwheel build patchelf
	rm -rf build/wheel dist/chebyqmc-*.whl
	$(PYTHON) -m build --outdir build/wheel
	PATH="$$($(PYTHON) -c "import sysconfig; print(sysconfig.get_path('scripts'))"):$$PATH" \
		$(PYTHON) -m auditwheel repair --strip --wheel-dir dist build/wheel/*.whl

# The manual, as a site in build/site. Any warning is an error.
docs:
	$(PYTHON) -m sphinx --quiet --fail-on-warning --nitpicky --fresh-env --doctree-dir build/doctrees docs build/site

# The first time, this builds the kernels in place and installs the test tools.
test:
	$(PYTHON) -c "import chebyqmc._kernels.spawning, hypothesis, pyblock, xdist" 2>/dev/null \
		|| $(PYTHON) -m pip install -e ".[test]"
	OMP_NUM_THREADS=1 $(PYTHON) -m pytest -n 2 --dist loadfile

lint:
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -c "from cython_lint.cython_lint import main; raise SystemExit(main())" $$(find cython_ext -name '*.p[xy][dx]')
	$(PYTHON) -c "from importlinter.cli import lint_imports_command; lint_imports_command()"
	$(PYTHON) -m mypy

energies:
	$(PYTHON) scripts/exact_energies.py

error-bars:
	$(PYTHON) scripts/error_bars.py
	$(PYTHON) scripts/coupled_cluster.py errors

calibration:
	$(PYTHON) scripts/calibrate.py
	$(PYTHON) scripts/calibrate_properties.py
	$(PYTHON) scripts/dmrg_properties.py
	$(PYTHON) scripts/swept_nevpt2.py
	$(PYTHON) scripts/metal_clusters.py errors $(HARD) $(if $(FE2S2),--fe2s2 "$(FE2S2)") $(if $(IRON_DIMER),--iron-dimer "$(IRON_DIMER)")
	$(PYTHON) scripts/increments.py $(if $(TRAIL_NEEDS),--trail-needs "$(TRAIL_NEEDS)")
	$(PYTHON) scripts/differences.py --ccsd-t $(if $(TRAIL_NEEDS),--trail-needs "$(TRAIL_NEEDS)")
	$(PYTHON) scripts/multireference.py noise
	$(PYTHON) scripts/multireference.py calibrate $(if $(TRAIL_NEEDS),--trail-needs "$(TRAIL_NEEDS)")

sweep:
	OMP_NUM_THREADS=1 $(PYTHON) scripts/sweep.py --seed $(or $(SEED),1)

bench:
	$(PYTHON) scripts/whole_runs.py fci $(HARD) $(if $(ARROW),--arrow "$(ARROW)")
	$(if $(FE2S2),$(PYTHON) scripts/whole_runs.py fe2s2 "$(FE2S2)" $(if $(BLOCK2),--block2 "$(BLOCK2)"))
	$(if $(ARROW),$(PYTHON) scripts/whole_runs.py selection $(HARD) --arrow "$(ARROW)")
	$(PYTHON) scripts/whole_runs.py states
	$(PYTHON) scripts/nevpt2_rival.py
	$(PYTHON) scripts/metal_clusters.py nevpt2 $(if $(BLOCK2),--block2 "$(BLOCK2)")
	$(if $(FE2S2),$(PYTHON) scripts/metal_clusters.py ladder "$(FE2S2)" $(if $(BLOCK2),--block2 "$(BLOCK2)"))
	$(PYTHON) scripts/whole_runs.py orders $(HARD)
	$(if $(RELEASED),$(PYTHON) scripts/whole_runs.py released "$(RELEASED)")
	$(PYTHON) scripts/coupled_cluster.py speed --chart docs/ccsdt_series.png
	$(PYTHON) scripts/multireference.py rivals $(if $(TRAIL_NEEDS),--trail-needs "$(TRAIL_NEEDS)") $(if $(CCPY),--ccpy "$(CCPY)")
	$(PYTHON) scripts/large_rivals.py $(if $(TRAIL_NEEDS),--trail-needs "$(TRAIL_NEEDS)") $(if $(ARROW),--arrow "$(ARROW)")
	$(PYTHON) scripts/multireference.py curve
	$(PYTHON) scripts/multireference.py projectors
	$(PYTHON) scripts/benchmark.py $(PEERS)

scaling:
	$(PYTHON) scripts/scaling.py

# These two need root. MPI names the prefix of an MPI library, or for the tests several.
network:
	TESTED_MPI="$(MPI)" $(PYTHON) -m pytest tests/core/parallel/test_network.py

ranks:
	$(PYTHON) scripts/ranks.py --mpi "$(MPI)"

memory:
	$(PYTHON) scripts/memory.py

# Each script prints its tables, and draws into docs/paper. They go on from the runs in results/paper.
paper:
	OMP_NUM_THREADS=1 $(PYTHON) scripts/paper/searches.py
	for script in compression c2_curve orders be2_curve convergence; do \
		$(PYTHON) scripts/paper/$$script.py || exit; \
	done

clean:
	rm -rf build dist *.egg-info chebyqmc/_kernels/*.so

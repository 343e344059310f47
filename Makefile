PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# The first install leaves Python to write bytecode for what is imported, which takes half the time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: bench suite test test-slow lint docs measure

# A learner, our best model-based agent, the paper's agent as published and as tuned, and its baselines.
# In this order, the two jobs compile different kernels at first.
AGENTS ?= ppo-delay,planner,lyapunov,lyapunov-tuned,mr,pf,mr-an,pf-an
SCENARIO ?= paper

# Extra flags go in ARGS: make bench ARGS="--scenario dense --bound"
bench: $(VENV)/installed
	$(BIN)/securevlc bench --scenario $(SCENARIO) --jobs 2 $(if $(AGENTS),--agents $(AGENTS)) $(ARGS)
	@$(if $(AGENTS),echo "For every built-in agent: make bench AGENTS=")

suite: $(VENV)/installed
	$(BIN)/securevlc suite --jobs 2 $(ARGS)

test: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

# Trainings, tests that start processes, other RL libraries, the notebook, and the lowest versions that pyproject.toml declares.
test-slow: $(VENV)/installed-libraries
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal -m slow $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed-docs
	PYTHONPATH=docs $(BIN)/zensical build --clean --strict

# Measures what the manual reports, which takes hours. One script of experiments/measure: make measure ONLY=speed
ONLY ?= speed scale solver_quality patches light intervals knobs readings leaderboards delay learned formed_cells outage problem
measure: $(VENV)/installed-libraries
	$(INSTALL) --requirement experiments/measure/requirements.txt
	for script in $(ONLY); do $(BIN)/python experiments/measure/$$script.py $(ARGS) || exit 1; done

# uv installs in a quarter of pip's time, and a venv is made ten times as fast without pip. uv does not read pip's
# settings, so pip installs where those name an index, or where the quick way fails.
# The last line writes Matplotlib's bytecode and font cache on a spare core, for the first report.
$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv --without-pip $(VENV)
	{ ! $(PYTHON) -m pip config list | grep -q '\.index-url' \
		&& $(PYTHON) -m pip --python $(BIN)/python install --quiet --constraint constraints.txt uv \
		&& $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt pip --editable .; } \
		|| { $(PYTHON) -m venv $(VENV) && $(INSTALL) --no-compile --editable .; }
	$(BIN)/python -c "import matplotlib.backends.backend_pdf, fontTools.subset" >/dev/null 2>&1 &
	touch $@

# torch goes first, so that Stable-Baselines3 finds the tested version and pulls no other.
$(VENV)/installed-dev: $(VENV)/installed
	$(INSTALL) torch==2.13.0
	$(INSTALL) --editable ".[dev]"
	touch $@

$(VENV)/installed-libraries: $(VENV)/installed-dev
	$(INSTALL) --editable ".[libraries]"
	touch $@

$(VENV)/installed-docs: $(VENV)/installed
	$(INSTALL) --editable ".[docs]"
	touch $@

# Every target sets up what it needs in VENV. For another Python: make test PYTHON=python3.13 VENV=.venv313
PYTHON ?= python3
VENV   ?= .venv
BIN    := $(VENV)/bin

.PHONY: demo test versions lint bench validate paper figures model clean
demo: analysis build/demo/jammed.txt

# The demo is the model analysis, on the sample images.
IMAGES := sample_images
OUT    := build/demo
HUDLS  := $(BIN)/hudls
CONDITIONS := $(OUT)/control $(OUT)/treated
FIELDS := $(foreach each,$(CONDITIONS),$(foreach seed,1 2 3 4 5,$(each)/$(seed).tif))
include docs/demo/Makefile
$(SAMPLES:=.image.npz): | $(VENV)/installed

# In these two the disks overlap, and their light adds. So their grey levels are measured.
OVERLAPPING := $(OUT)/random $(OUT)/hidden_order
$(OVERLAPPING:=.image.npz): NORMALIZE = --offset 100 --alpha 3000 --noise 30
$(OVERLAPPING:=.prediction.npz): PARTICLES = --shape disk --width 8 --continuum

# A small study: as many disks in every field, which the treatment moves from a shaken lattice to anywhere.
DISKS := --size 384x384 --shape disk --width 8 --continuum --offset 200 --alpha 3000 --noise 30
$(OUT)/control/%.tif: | $(VENV)/installed
	mkdir -p $(@D) && $(HUDLS) simulate shuffled --spacing 16 --rms 2 $(DISKS) --seed $* -o $@
$(OUT)/treated/%.tif: | $(VENV)/installed
	mkdir -p $(@D) && $(HUDLS) simulate rsa --phi 0.196 $(DISKS) --seed $* -o $@

$(OUT)/jammed.txt: $(OUT)/jammed.csv $(OUT)/jammed.png
	$(HUDLS) spectrum $(OUT)/jammed.prediction.npz --format table -o $@
	@cat $@
	@echo "The tables, plots and study.html are in $(OUT)/. To use hudls yourself: . $(BIN)/activate"

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable '.[dev,cluster]'
	touch $@

$(VENV)/installed-all: $(VENV)/installed-dev
	$(BIN)/python -m pip install --quiet --editable '.[all]'
	touch $@

# Many tests start hudls afresh, so it is compiled once. BLAS's idle threads would spin on the workers' cores.
test: $(VENV)/installed-all
	$(BIN)/python -m compileall -q hudls_cli
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist worksteal

# The oldest libraries that pyproject.toml allows, and then the newest ones on the newest Python.
NEWEST ?= python3.13
versions: $(VENV)/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --resolution lowest-direct --editable '.[all,cluster,dev]'
	build/oldest/bin/python -m pytest $(ONLY)
	$(BIN)/uv venv --quiet --clear --python $(NEWEST) build/newest
	$(BIN)/uv pip install --quiet --python build/newest --editable '.[all,cluster,dev]'
	build/newest/bin/python -m pytest $(ONLY)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for platform in linux win32 darwin; do $(BIN)/mypy --platform $$platform || exit 1; done

bench: $(VENV)/installed-all
	-$(BIN)/python -m pip install --quiet --editable '.[bench]'
	PYTHONPATH=tests $(BIN)/python -m benchmarks $(ONLY)

validate: $(VENV)/installed
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(BIN)/python -m validation $(ONLY)

paper: $(VENV)/installed
	$(BIN)/python docs/paper/reproduce.py

figures: $(VENV)/installed
	$(BIN)/python docs/figures/draw.py

# About an hour on one core. Torch gets an environment of its own. Run it again to resume.
model:
	$(PYTHON) -m venv build/train
	build/train/bin/python -m pip install --quiet --editable '.[train]'
	OPENBLAS_NUM_THREADS=1 build/train/bin/python -m training hudls_cli/segment/network.onnx

clean:
	rm -rf build

# Remakes the sample images: make -C sample_images -B
HUDLS ?= $(or $(wildcard ../.venv/bin/hudls),hudls)

COMMON = --size 512x512 --shape disk --width 8 --continuum --offset 100 --alpha 3000 --noise 30 --compress

all: random.tif liquid.tif hidden_order.tif
.PHONY: all

random.tif:
	$(HUDLS) simulate poisson --phi 0.3 --seed 1 $(COMMON) -o $@

liquid.tif:
	$(HUDLS) simulate rsa --phi 0.3 --seed 2 $(COMMON) -o $@

hidden_order.tif:
	$(HUDLS) simulate einstein --spacing 12.8 --rms 10 --seed 3 $(COMMON) -o $@

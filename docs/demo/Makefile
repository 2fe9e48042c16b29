# A model analysis: every TIFF in IMAGES becomes a table and a plot in OUT.
# Copy this file beside your images, set the variables, and run `make -j`.
# Editing it redoes the work; otherwise only new or changed images are analysed.

IMAGES    ?= .
OUT       ?= results
SEGMENT   ?=
VARIANCE  ?= --window cube --boundary open

# To measure grey levels and not centres, set both of these: say, to --auto and to --shape disk --width 8.
NORMALIZE ?=
PARTICLES ?=

# To compare conditions, name their folders, with a TIFF for each field: say, control treated.
CONDITIONS ?=
FIELDS     ?= $(wildcard $(CONDITIONS:=/*.tif))
COMPARE    ?= $(if $(NORMALIZE),$(NORMALIZE) $(PARTICLES),$(SEGMENT)) $(VARIANCE)

HUDLS    ?= hudls
SETTINGS := $(lastword $(MAKEFILE_LIST))
SAMPLES  := $(patsubst $(IMAGES)/%.tif,$(OUT)/%,$(wildcard $(IMAGES)/*.tif))

.PHONY: analysis
analysis: $(SAMPLES:=.csv) $(SAMPLES:=.png) $(if $(CONDITIONS),$(OUT)/study.html)

$(OUT)/%.image.npz: $(IMAGES)/%.tif $(SETTINGS) | $(OUT)
	$(HUDLS) $(if $(NORMALIZE),normalize '$<' $(NORMALIZE),segment '$<' $(SEGMENT)) -o '$@'

$(OUT)/%.variance.npz: $(OUT)/%.image.npz
	$(HUDLS) variance '$<' $(VARIANCE) -o '$@'

$(OUT)/%.prediction.npz: $(OUT)/%.variance.npz
	$(HUDLS) predict '$<' $(PARTICLES) -o '$@'

# A pattern rule with several targets runs once and makes them all.
$(OUT)/%.spectrum.npz $(OUT)/%.csv $(OUT)/%.png: $(OUT)/%.variance.npz $(OUT)/%.prediction.npz
	$(HUDLS) spectrum '$<' '$(word 2,$^)' -o '$(OUT)/$*.spectrum.npz' -o '$(OUT)/$*.csv' -o '$(OUT)/$*.png'

# hudls itself skips the fields whose results are up to date.
$(OUT)/study.html: $(FIELDS) $(SETTINGS) | $(OUT)
	$(HUDLS) compare $(foreach each,$(CONDITIONS),'$(notdir $(each))=$(each)/*.tif') $(COMPARE) \
		--out-dir '$(OUT)/study' -o '$@' -o '$(OUT)/study.csv' -o '$(OUT)/study.pdf'

$(OUT):
	mkdir -p '$@'

# Keep the files between the steps. hudls writes each whole or not at all, so none is ever stale.
.PRECIOUS: $(OUT)/%.image.npz $(OUT)/%.variance.npz $(OUT)/%.prediction.npz

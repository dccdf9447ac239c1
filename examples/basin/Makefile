# The river reads reach.txt in the folder in which it runs, and writes its levels there.
MEMBERS := $(shell sed -n '2,$$s/,.*//p' members.csv)

inputs: reach.txt $(MEMBERS:%=members/%/reach.txt)
	$(MAKE) -sC ../catchment

reach.txt $(MEMBERS:%=members/%/reach.txt): ../catchment/reach.txt
	@mkdir -p $(@D) && cp $< $@

.PHONY: inputs

.PHONY: chaos

# make chaos DURATION=10m SEED=7 CHAOS_FLAGS=-race
chaos: DURATION ?= 1m
chaos: SEED ?= $(shell date +%s)
chaos: server
	$(GO) test $(CHAOS_FLAGS) -count=1 -timeout 0 -v -run '^TestChaos$$' ./test/chaos -chaos.duration $(DURATION) -chaos.seed $(SEED)

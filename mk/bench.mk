.PHONY: bench

# make bench PREDIXY=/path/to/predixy ARGS='-rounds 1 -loads "pipeline 100"'
bench: build server
	@scripts/install-bench-tools.sh
	$(GO) build -o bin/bench ./bench
	taskset -c 1 bin/bench -slotway bin/slotway -predixy "$(PREDIXY)" $(ARGS)

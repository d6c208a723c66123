.PHONY: conformance

# make conformance REDIS_SRC=/path/to/redis-7.0.15 ARGS='-standalone -units type/list,multi'
conformance: server
	@scripts/install-tcl.sh
	$(GO) run ./test/conformance -src "$(REDIS_SRC)" $(ARGS)

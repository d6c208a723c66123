.PHONY: test-apps

# make test-apps ARGS='-run /Celery'
test-apps: server
	@scripts/install-apps.sh
	$(GO) test -tags apps -count=1 -timeout 30m -v ./test/apps $(ARGS)

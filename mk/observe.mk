.PHONY: browser screenshot

test: browser

browser:
	@scripts/install-browser.sh

screenshot: server browser
	$(GO) test -count=1 ./test/observe -run Onlookers/page -screenshot "$(CURDIR)/docs/status.png"

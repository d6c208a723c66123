.PHONY: dist

# make dist VERSION=v1.2.3 MAINTAINER='Name <address>'
dist:
	GO="$(GO)" scripts/dist.sh

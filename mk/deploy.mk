.PHONY: check-deploy

# Gives each file in deploy/ to its real tool. It needs Debian.
check-deploy: server
	@scripts/apt-install.sh haproxy systemd docker-compose
	@$(MAKE) -s .tools/prometheus
	PATH="$(CURDIR)/.tools/prometheus/usr/bin:$$PATH:/usr/sbin" $(GO) test -tags realtools -count=1 -v ./test/deploy
	$(GO) -C test/deploy/manifests test -count=1 .

# Unpacked, since installing the package would set up a service.
.tools/prometheus:
	rm -rf $@.part && mkdir -p $@.part
	cd $@.part && apt-get download prometheus && dpkg-deb -x prometheus_*.deb . && rm prometheus_*.deb
	mv $@.part $@

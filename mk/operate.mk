.PHONY: haproxy

test: haproxy

haproxy:
	@command -v haproxy >/dev/null || scripts/apt-install.sh haproxy

.PHONY: fuzz

FUZZTIME ?= 10s
FUZZ ?= .

# make fuzz FUZZTIME=5m FUZZ=Scanner
# Go fuzzes one target at a time. An input that fails is saved under testdata/fuzz.
fuzz: server
	@grep -rHoE --include='*_test.go' '^func Fuzz[A-Za-z0-9_]+' . | sed 's/:func / /' | grep -E '$(FUZZ)' | sort | { \
		failed=; \
		while read -r file target; do \
			echo "== $$target"; \
			$(GO) test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) "$$(dirname "$$file")" || failed="$$failed $$target"; \
		done; \
		test -z "$$failed" || { echo "failed:$$failed"; exit 1; }; \
	}

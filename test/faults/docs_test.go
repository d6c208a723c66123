package faults

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func readFiles(t *testing.T, patterns ...string) string {
	t.Helper()
	var text strings.Builder
	for _, pattern := range patterns {
		paths, err := filepath.Glob(filepath.Join("..", "..", pattern))
		require.NoError(t, err)
		require.NotEmpty(t, paths)
		for _, path := range paths {
			content, err := os.ReadFile(path)
			require.NoError(t, err)
			text.Write(content)
		}
	}
	return text.String()
}

func TestTableOfCausesMatchesTheCode(t *testing.T) {
	_, table, found := strings.Cut(readFiles(t, "docs/guarantees.md"), "| Cause | When |")
	require.True(t, found)

	code := readFiles(t, "router/internal/*/*.go", "backend/*.go")
	for _, firstCell := range regexp.MustCompile("(?m)^\\| (`.*?`) \\|").FindAllStringSubmatch(table, -1) {
		for cause := range strings.SplitSeq(strings.Trim(firstCell[1], "`"), "`, `") {
			assert.True(t, strings.Contains(code, cause), "no error says %q", cause)
		}
	}
	common := regexp.MustCompile(`errors\.New\("(.*)"\)`).FindAllStringSubmatch(readFiles(t, "router/internal/outcome/outcome.go", "router/internal/core/queue.go", "router/internal/core/re*.go", "backend/errors.go"), -1)
	require.NotEmpty(t, common)
	for _, cause := range common {
		assert.True(t, strings.Contains(table, "`"+cause[1]+"`"), "docs/guarantees.md lacks %q", cause[1])
	}
}

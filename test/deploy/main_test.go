// Package deploy tests the files in deploy/. The tests with the build tag
// "realtools" give each file to its real tool: make check-deploy.
package deploy

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const deployDir = "../../deploy/"

func read(t *testing.T, name string) string {
	t.Helper()
	content, err := os.ReadFile(deployDir + name)
	require.NoError(t, err)
	return string(content)
}

// everything is the text of every file in deploy/, and of their manual.
func everything(t *testing.T) string {
	t.Helper()
	text := read(t, "../docs/deploy.md")
	require.NoError(t, fs.WalkDir(os.DirFS(filepath.Clean(deployDir)), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			text += read(t, name)
		}
		return err
	}))
	return text
}

// find lists the distinct matches of a pattern's one group. It must find some,
// or a check of them would check nothing.
func find(t *testing.T, pattern, text string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	require.NotEmpty(t, found, "nothing matches %s", pattern)
	slices.Sort(found)
	return slices.Compact(found)
}

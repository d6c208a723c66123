package config

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

func manual(t *testing.T) string {
	t.Helper()
	content, err := os.ReadFile("../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestManualListsEverySettingWithItsDefault(t *testing.T) {
	documented := map[string][]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z_.]+)` \\| (?:`(.*?)` )?\\| (.*)").FindAllStringSubmatch(manual(t), -1) {
		documented[row[1]] = row[2:]
	}
	defaults := Default()
	for _, s := range schema {
		row, ok := documented[s.name]
		if !ok {
			t.Errorf("%s is not documented", s.name)
			continue
		}
		if want := strings.Trim(fmt.Sprint(s.in(&defaults)), "[]"); row[0] != want {
			t.Errorf("%s: documented default %q, want %q", s.name, row[0], want)
		}
		for _, choice := range choices[s.name] {
			if !strings.Contains(row[1], "`"+choice+"`") {
				t.Errorf("%s: %s is not documented", s.name, choice)
			}
		}
		delete(documented, s.name)
	}
	for name := range documented {
		t.Errorf("%s is documented but is no setting", name)
	}
}

func TestManualExamplesLoad(t *testing.T) {
	examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(manual(t), -1)
	if len(examples) == 0 {
		t.Fatal("no examples found")
	}
	for _, example := range examples {
		mustLoad(t, Sources{File: write(t, example[1])})
	}
}

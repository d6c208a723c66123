package config

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func TestPrintingHidesSecrets(t *testing.T) {
	c := seeded()
	for _, s := range schema {
		if s.isSecret() {
			s.in(&c).SetString(secret)
		}
	}
	encoded, err := json.Marshal(c)
	equal(t, err, nil)
	printed := string(encoded)

	c.Seeds = append(c.Seeds, "redis://:"+secret+"@b")
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
		printed += fmt.Sprintf(strings.Repeat(verb, 5), c, &c, c.Backend, c.Auth, c.Observe)
	}
	if strings.Contains(printed, secret) || !strings.Contains(printed, "Seeds:[a:1 (hidden)]") {
		t.Errorf("printed %s", printed)
	}
	equal(t, c.Seeds[1], "redis://:"+secret+"@b")
}

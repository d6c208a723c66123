// Package chaos runs concurrent pipelined clients through two proxies while a
// seeded schedule breaks the cluster, and checks all that the clients saw.
package chaos

import (
	"fmt"
	"os"
	"testing"

	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) {
	if order := os.Getenv(proxyVariable); order != "" {
		if err := serveAsProxy(order); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	harness.Main(m)
}

//go:build apps

// Package apps runs unchanged frameworks through the proxy: make test-apps.
//
// Each application in testdata has workers, and a client that hands them the
// jobs numbered 0 to $JOBS-1 and checks the results. Workers also append each
// job's number to the file $LEDGER, a record that does not rely on the proxy.
package apps

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// app is a framework, and the command lines that use it.
type app struct {
	name           string
	needs          config.CrossSlot
	dir            string
	worker, client string
	// ready matches a worker's output once it is up. A group captures the URL
	// of a web worker, which the client finds in $SITES.
	ready string
}

var apps = []app{
	{
		name: "Celery", needs: config.CrossSlotEmulate, dir: "python",
		worker: "/usr/bin/python3 -m celery -A celery_app worker -l info -n worker$WORKER@localhost", ready: `ready\.`,
		client: "/usr/bin/python3 celery_app.py",
	},
	{
		name: "RQ", needs: config.CrossSlotEmulate, dir: "python",
		worker: "/usr/bin/python3 -m rq.cli worker --url $REDIS_URL high default", ready: "Listening on",
		client: "/usr/bin/python3 rq_app.py",
	},
	{
		name: "Sidekiq", needs: config.CrossSlotEmulate, dir: "ruby",
		worker: "/usr/bin/sidekiq -r ./sidekiq_app.rb -q critical -q default", ready: "Running in ruby",
		client: "/usr/bin/ruby sidekiq_app.rb",
	},
	{
		name: "Django", needs: config.CrossSlotEmulate, dir: "python",
		worker: "/usr/bin/python3 django_app.py work", ready: `serving (\S+)\n`,
		client: "/usr/bin/python3 django_app.py",
	},
	{
		name: "PHP", needs: config.CrossSlotStrict, dir: "php",
		worker: "/usr/bin/php -d session.save_handler=redis -d session.save_path=tcp://$REDIS_ADDRESS -S 127.0.0.1:0 site.php",
		ready:  `\((http\S+)\) started`,
		client: "/usr/bin/php visitors.php",
	},
	nodeApp("BullMQ"), nodeApp("ioredis"), nodeApp("node-redis"),
}

func nodeApp(name string) app {
	program := "node " + strings.ToLower(name) + ".js"
	return app{name: name, needs: config.CrossSlotStrict, dir: "node", worker: program + " work", ready: "ready", client: program}
}

func TestFinishesEveryJobOnce(t *testing.T) {
	for _, app := range apps {
		t.Run(app.name, func(t *testing.T) {
			run := runApp(t, app, app.needs)
			require.Empty(t, run.refusal())
			require.Zero(t, run.client.Wait(t), "the client's exit code")
			run.stopWorkers(t)

			assert.NotRegexp(t, "CROSSSLOT|UNAVAILABLE|UNKNOWN|EXECABORT", run.errorReplies(t))
			assert.NotRegexp(t, `UNAVAILABLE|UNKNOWN|\bERR |ResponseError|CommandError`, run.output())
			assert.ElementsMatch(t, everyJob(), run.ledger(t))
			t.Logf("%s: %s", app.needs, strings.TrimSpace(run.client.Output()))
		})
	}
}

func TestNeedsItsMode(t *testing.T) {
	stricter := map[config.CrossSlot]config.CrossSlot{
		config.CrossSlotEmulate: config.CrossSlotSplit,
		config.CrossSlotSplit:   config.CrossSlotStrict,
	}
	for _, app := range apps {
		if mode, ok := stricter[app.needs]; ok {
			t.Run(app.name, func(t *testing.T) {
				run := runApp(t, app, mode)
				require.NotEmpty(t, run.refusal(), "%s is enough", mode)
				t.Logf("%s: %s", mode, run.refusal())
			})
		}
	}
}

func TestManualGivesEachMode(t *testing.T) {
	manual, err := os.ReadFile("../../docs/cross-slot.md")
	require.NoError(t, err)
	for _, app := range apps {
		row := regexp.MustCompile(`(?m)^\| ` + app.name + `\b[^|]*\|[^|]+\| .(\w+). \|`).FindSubmatch(manual)
		if assert.NotNil(t, row, "no row for %s", app.name) {
			assert.EqualValues(t, app.needs, row[1], app.name)
		}
	}
}

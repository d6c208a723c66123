package topology

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sort"
	"strconv"
	"strings"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/control"
	"github.com/slotway/slotway/internal/infotext"
	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/resp"
)

const (
	// oldestVersion is assumed of a server that will not tell its own.
	oldestVersion = "6.2.0"
	// maxDatabases bounds the search for their number.
	maxDatabases = 1 << 20
)

// Server describes the software that the cluster runs.
type Server struct {
	// Name, "redis" or "valkey", and Version are as HELLO gives them.
	Name, Version string
	// RedisVersion is INFO's redis_version.
	RedisVersion string
	// Release is what the server truly is, whatever HELLO says.
	Release release.Release
	// Databases is 1 unless the cluster has several.
	Databases int
	Commands  *command.Table
	// Modules is the elements of HELLO's list of modules, back to back, in RESP2.
	Modules string
}

// serverFacts is a Server and where it was learnt. One node is kept as the
// source, so that a cluster of mixed versions does not flip between them.
type serverFacts struct {
	server Server
	source *control.Client // nil when one is yet to be chosen
	// partial is set when a refusal that may pass, such as BUSY, left gaps.
	partial  bool
	checking bool
}

// loadFirstServer learns the facts without which there can be no map.
func (w *Watcher) loadFirstServer(ctx context.Context, p *peer) error {
	facts, err := w.loadServer(ctx, serverFacts{source: w.access.Open(ctx, p.addr)}, nil)
	if err != nil {
		p.failedAt = time.Now()
		w.peers.dismiss(p)
		return err
	}
	w.facts = facts
	return nil
}

// recheckServer looks for an upgrade in the background, so that a silent
// source delays no refresh. The outcome arrives on w.rechecked.
func (w *Watcher) recheckServer(ctx context.Context) {
	if w.facts.checking || w.judge.current == nil {
		return
	}
	known, cluster := w.facts, w.judge.current
	w.facts.checking = true
	if known.source != nil && find(w.peers.members, known.source.Options().Addr) == nil {
		known.source.Close()
		known.source = nil
	}
	if known.source == nil {
		known.source = w.access.Open(ctx, w.judge.current.from)
	}
	w.tasks.Go(func() {
		facts, err := w.loadServer(ctx, known, cluster)
		if err != nil {
			w.log.Debug("cannot check the server's version", "error", err)
		}
		send(ctx, w.rechecked, facts)
	})
}

// loadServer brings known up to date. If that fails, it closes the source and
// returns the old facts without it. The source must be of cluster, unless that is nil.
func (w *Watcher) loadServer(ctx context.Context, known serverFacts, cluster *view) (serverFacts, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	facts, err := identify(ctx, known.source)
	if err == nil {
		if !known.partial && facts.server.Modules == known.server.Modules &&
			facts.server.Name == known.server.Name && facts.server.Version == known.server.Version {
			return known, nil
		}
		if err = checkMember(ctx, known.source, cluster); err == nil {
			err = w.describe(ctx, &facts)
		}
		if err == nil && facts.partial && known.server.Commands != nil {
			return known, nil
		} else if err == nil {
			return facts, nil
		}
	}
	err = fmt.Errorf("%s %s: %w", known.source.Options().Addr, control.CauseOf(err), err)
	known.source.Close()
	known.source = nil
	return known, err
}

func checkMember(ctx context.Context, source *control.Client, cluster *view) error {
	if cluster == nil {
		return nil
	}
	v, err := fetchView(ctx, source, source.Options().Addr)
	if err == nil && !related(v, cluster) {
		return errForeign
	}
	return err
}

// identify learns the server's name, version and modules.
func identify(ctx context.Context, source *control.Client) (serverFacts, error) {
	facts := serverFacts{source: source}
	hello, err := source.Do(ctx, "hello", "2").Result()
	if err != nil && control.CauseOf(err) != control.Denied {
		return facts, err
	}
	name, _ := lookup[string](hello, "server")
	version, _ := lookup[string](hello, "version")
	facts.server = Server{Name: cmp.Or(name, "redis"), Version: cmp.Or(version, oldestVersion), Databases: 1}
	modules, _ := lookup[[]any](hello, "modules")
	encoded := make([]string, len(modules))
	for i, module := range modules {
		encoded[i] = string(encode(module))
	}
	slices.Sort(encoded)
	facts.server.Modules = strings.Join(encoded, "")
	return facts, nil
}

// encode turns a reply that go-redis has decoded back into RESP2.
func encode(value any) resp.Reply {
	switch value := value.(type) {
	case int64:
		return resp.Int(value)
	case []any:
		elements := make([]resp.Reply, len(value))
		for i, element := range value {
			elements[i] = encode(element)
		}
		return resp.Array(elements...)
	}
	return resp.Bulk(fmt.Sprint(value))
}

// describe fills in the rest of an identified server.
func (w *Watcher) describe(ctx context.Context, facts *serverFacts) error {
	source, server := facts.source, &facts.server
	doWithout := func(err error, consequence string) bool {
		if ctx.Err() != nil || control.Broken(err) {
			return false
		}
		facts.partial = facts.partial || control.CauseOf(err) != control.Denied
		w.log.warn(consequence, err)
		return true
	}
	info, err := source.Info(ctx, "server").Result()
	if err != nil && !doWithout(err, "INFO was refused, so the version is taken from HELLO") {
		return err
	}
	fields := infotext.Fields(info)
	server.Release = release.Identify(server.Name, server.Version, fields["redis_version"], fields["valkey_version"])
	server.RedisVersion = cmp.Or(fields["redis_version"], server.Release.RedisVersion())

	if server.Commands, err = command.Load(ctx, source.Client); err != nil {
		if !doWithout(err, "cannot load the cluster's COMMAND table, so the built-in one is used") {
			return err
		}
		server.Commands = command.Builtin()
	}

	if server.Release.HasClusterDatabases() {
		server.Databases, err = countDatabases(ctx, source)
		return err
	}
	return nil
}

// countDatabases finds the first number that SELECT refuses when CONFIG is
// denied, as hosted clusters often have it.
func countDatabases(ctx context.Context, source *control.Client) (int, error) {
	const setting = "cluster-databases"
	if n, _ := strconv.Atoi(source.ConfigGet(ctx, setting).Val()[setting]); n > 0 {
		return n, nil
	}
	var failure error
	n := sort.Search(maxDatabases, func(db int) bool {
		if failure != nil {
			return true
		}
		err := source.Do(ctx, "select", db).Err()
		if err != nil && control.CauseOf(err) == control.Unreachable {
			failure = err
		}
		return err != nil
	})
	return max(n, 1), failure
}

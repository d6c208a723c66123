package command

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// Table is the commands of one server version, with its modules.
type Table struct {
	commands *index
	specs    []*Spec
	dialect  dialect
}

// Load builds the table from the COMMAND reply of the node behind client, in RESP2 or RESP3.
func Load(ctx context.Context, client *redis.Client) (*Table, error) {
	described, err := describe(ctx, client)
	if err != nil {
		return nil, fmt.Errorf("load the command table: %w", err)
	}
	t := newTable(described)
	t.dialect = t.refineDialect(ctx, client)
	return t, nil
}

// Lookup returns the command or subcommand that args call, or nil if there is
// none. It ignores case and does not allocate.
func (t *Table) Lookup(args [][]byte) *Spec {
	if len(args) == 0 {
		return nil
	}
	spec := t.commands.find(args[0])
	if spec == nil || spec.subcommands == nil || len(args) == 1 {
		return spec
	}
	return spec.subcommands.find(args[1])
}

// All returns every command and subcommand, sorted by name.
func (t *Table) All() []*Spec { return slices.Clone(t.specs) }

func newTable(described []description) *Table {
	t := &Table{dialect: dialectOf(described)}
	byName := map[string]description{}
	for _, d := range described {
		byName[strings.ToLower(d.Name)] = d
	}
	if t.dialect == redis6 {
		upgradeRedis6(byName)
	}
	supplement(byName)
	t.commands = t.add(slices.Collect(maps.Values(byName)))
	slices.SortFunc(t.specs, func(a, b *Spec) int { return strings.Compare(a.Name, b.Name) })
	return t
}

// add builds the specs of all commands, or of one container's subcommands.
func (t *Table) add(described []description) *index {
	byWord := make(map[string]*Spec, len(described))
	for _, d := range described {
		spec := newSpec(d)
		t.dialect.wordArity(spec, d.Name)
		if spec.Container {
			spec.subcommands = t.add(d.Subcommands)
		}
		byWord[spec.Name[strings.IndexByte(spec.Name, '|')+1:]] = spec
		t.specs = append(t.specs, spec)
	}
	return newIndex(byWord)
}

// upgradeRedis6 makes a 6.2 reply read like a later one, which lists subcommands
// and leaves out the two pseudo-commands that catch HTTP requests.
func upgradeRedis6(byName map[string]description) {
	delete(byName, "post")
	delete(byName, "host:")
	for _, later := range snapshot() {
		if _, known := byName[later.Name]; known && len(later.Subcommands) > 0 {
			byName[later.Name] = later
		}
	}
}

// supplement adds what the proxy answers whatever the server's version.
func supplement(byName map[string]description) {
	for _, own := range ownCommands {
		d, known := byName[own.Name]
		if !known {
			byName[own.Name] = own
			continue
		}
		d.Subcommands = slices.Clone(d.Subcommands)
		for _, sub := range own.Subcommands {
			if !slices.ContainsFunc(d.Subcommands, func(have description) bool { return have.Name == sub.Name }) {
				d.Subcommands = append(d.Subcommands, sub)
			}
		}
		byName[own.Name] = d
	}
}

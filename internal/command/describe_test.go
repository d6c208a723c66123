package command

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// scripted answers in place of a server with modules, or of a version that is not installed.
type scripted []any

func (scripted) DialHook(next redis.DialHook) redis.DialHook { return next }

func (scripted) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (entries scripted) ProcessHook(redis.ProcessHook) redis.ProcessHook {
	return func(_ context.Context, cmd redis.Cmder) error {
		if cmd.Name() != "command" {
			return fmt.Errorf("ERR unknown command '%s'", cmd.Name())
		}
		generic, isGeneric := cmd.(*redis.Cmd)
		if !isGeneric {
			return errors.New("not sent with Do")
		}
		generic.SetVal([]any(entries))
		return nil
	}
}

func loadScripted(t *testing.T, entries ...any) (*Table, error) {
	client := redis.NewClient(&redis.Options{Addr: server.Addr()})
	defer client.Close()
	client.AddHook(scripted(entries))
	return Load(t.Context(), client)
}

func fakeTable(t *testing.T, entries ...any) *Table {
	table, err := loadScripted(t, entries...)
	require.NoError(t, err)
	return table
}

func entry(name string, arity int64, flags string, first, last, step int64) []any {
	var flagList []any
	for flag := range strings.FieldsSeq(flags) {
		flagList = append(flagList, flag)
	}
	return []any{name, arity, flagList, first, last, step, []any{}}
}

func withSpecs(name, flags string, specs ...any) []any {
	return append(entry(name, -2, flags, 0, 0, 0), []any{}, specs, []any{})
}

func withSubcommands(name string, subcommands ...any) []any {
	return append(entry(name, -2, "", 0, 0, 0), []any{}, []any{}, subcommands)
}

func rawSpec(beginType string, begin []any, findType string, find ...any) []any {
	return []any{"begin_search", []any{"type", beginType, "spec", begin}, "find_keys", []any{"type", findType, "spec", find}}
}

var futureCommands = []any{
	entry("hgetex", -5, "write", 1, 1, 1),
	entry("JSON.GET", -2, "readonly module", 1, 1, 1),
	entry("JSON.MGET", -1, "readonly module", 1, 1, 1),
	entry("JSON.MSET", -1, "write module", 1, -1, 3),
	entry("BF.SCANDUMP", 3, "readonly module", 1, 1, 1),
	entry("mod.unflagged", 0, "module", 1, 1, 1),
	entry("mod.list", -1, "readonly module", 0, 0, 0),
	entry("mod.reset", -1, "module", 0, 0, 0),
	entry("mod.hidden", -1, "readonly module movablekeys", 0, 0, 0),
	entry("mod.pop", -1, "write blocking", 1, 1, 1),
	withSpecs("msetex", "write movablekeys",
		rawSpec("index", []any{"index", int64(1)}, "keynum", "keynumidx", int64(0), "firstkey", int64(1), "keystep", int64(2))),
	withSpecs("mod.join", "write movablekeys",
		rawSpec("keyword", []any{"keyword", "FROM", "startfrom", int64(-2)}, "range", "lastkey", int64(-1), "keystep", int64(1), "limit", int64(2)),
		rawSpec("index", []any{"index", int64(1)}, "range", "lastkey", int64(0), "keystep", int64(1)),
		rawSpec("unknown", nil, "unknown")),
	withSubcommands("client", entry("client|capa", -3, "", 0, 0, 0), entry("client|peek", 3, "readonly", 2, 2, 1)),
	withSubcommands("himport", entry("himport|set", -4, "write", 2, 2, 1)),
}

func TestModulesAndLaterCommandsRouteFromTheirDescriptions(t *testing.T) {
	type handling struct {
		shape             Shape
		readOnly, replica bool
		keys              string
	}
	table := fakeTable(t, futureCommands...)
	for line, want := range map[string]handling{
		"json.get a $":             {Keyed, true, true, "a"},
		"json.mget a b $":          {Keyed, true, true, "a b"},
		"json.mset a $ 1 b $ 2":    {Keyed, false, false, "a b"},
		"bf.scandump a 0":          {Keyed, true, false, "a"},
		"mod.unflagged a":          {Keyed, false, false, "a"},
		"mod.list":                 {AnyNode, true, false, ""},
		"mod.reset":                {Refused, false, false, ""},
		"mod.hidden a":             {Refused, true, false, ""},
		"mod.pop a 0":              {Blocking, false, false, "a"},
		"msetex 2 a 1 b 2 ex 10":   {Keyed, false, false, "a b"},
		"mod.join d from a b 1 2":  {Keyed, false, false, "d a b"},
		"mod.join d":               {Keyed, false, false, "d"},
		"client capa redirect":     {Handled, false, false, ""},
		"client peek a":            {Refused, true, false, "a"},
		"himport set a fields one": {Refused, false, false, "a"},
	} {
		args, spec := words(line), lookup(t, table, line)
		assert.True(t, spec.Accepts(len(args)), line)
		assert.Equal(t, want, handling{spec.Shape, spec.ReadOnly, spec.Replica, strings.Join(pick(args, spec.Keys(args, nil)), " ")}, line)
	}
	wait, blocks := lookup(t, table, "mod.pop").Wait(words("mod.pop a 0"))
	assert.True(t, blocks)
	assert.Zero(t, wait.Index)
	assert.Equal(t, "ERR wrong number of arguments for 'JSON.GET' command", lookup(t, table, "json.get").ArityError())
	assert.Equal(t, "ERR unknown command 'x'", table.Unknown(words("x")))
	assert.Equal(t, "ERR unknown command 'x', with args beginning with: 'y' ", table.Unknown(words("x y")))
}

func TestRedis6GetsSubcommandsAndMovableKeys(t *testing.T) {
	table := fakeTable(t,
		entry("object", -2, "readonly", 2, 2, 1), entry("client", -2, "admin", 0, 0, 0), entry("post", -1, "readonly", 0, 0, 0),
		entry("zunionstore", -4, "write movablekeys", 1, 1, 1), entry("blpop", -3, "write", 1, -2, 1))
	assert.Equal(t, "object|encoding", lookup(t, table, "OBJECT ENCODING k").Name)
	assert.Equal(t, Handled, lookup(t, table, "client setname x").Shape)
	assert.Equal(t, Blocking, lookup(t, table, "blpop").Shape)
	assert.Equal(t, []int{1, 3, 4}, lookup(t, table, "zunionstore").Keys(words("zunionstore d 2 a b"), nil))
	assert.Nil(t, table.Lookup(words("post")))
	assert.Nil(t, table.Lookup(words("function list")))
	assert.Equal(t, "ERR unknown command `x`, with args beginning with: `y`, ", table.Unknown(words("x y")))
}

func TestLoadNamesWhatIsWrongWithAReply(t *testing.T) {
	_, err := loadScripted(t)
	assert.ErrorContains(t, err, "COMMAND lists no commands")
	_, err = loadScripted(t, []any{"get", int64(2)})
	assert.ErrorContains(t, err, "malformed entry")
}

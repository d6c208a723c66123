package command

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// dialect is a family of servers that word their errors alike.
type dialect uint8

const (
	redis7 dialect = iota // and later, and Valkey
	redis6
	terse // as redis7, but silent about an unknown command's arguments when it has none
)

// echoLimit is how many bytes of a client's text Redis repeats in an error.
const echoLimit = 128

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func dialectOf(described []description) dialect {
	if slices.ContainsFunc(described, func(d description) bool { return len(d.Subcommands) > 0 }) {
		return redis7
	}
	return redis6
}

// refineDialect asks a recent server how it words an unknown command, which
// COMMAND does not tell. Older ones are spared the entry in their error counts.
func (t *Table) refineDialect(ctx context.Context, client *redis.Client) dialect {
	const sinceRedis8, unknown = "hgetex", "slotway-unknown-command"
	if t.commands.find([]byte(sinceRedis8)) == nil {
		return t.dialect
	}
	if err := client.Do(ctx, unknown).Err(); err != nil && err.Error() == terse.unknownCommand([][]byte{[]byte(unknown)}) {
		return terse
	}
	return t.dialect
}

// Unknown returns the server's error for args that Lookup does not know, without "-" and CRLF.
func (t *Table) Unknown(args [][]byte) string {
	if len(args) == 0 {
		args = [][]byte{nil}
	}
	if spec := t.commands.find(args[0]); spec != nil && spec.Container && len(args) > 1 {
		return lineBreaks.Replace(t.dialect.unknownSubcommand(spec.Name, args[1]))
	}
	return lineBreaks.Replace(t.dialect.unknownCommand(args))
}

func (d dialect) unknownCommand(args [][]byte) string {
	sentence, item, nameLimit := "ERR unknown command '%s', with args beginning with: %s", "'%s' ", echoLimit
	if d == redis6 {
		sentence, item, nameLimit = "ERR unknown command `%s`, with args beginning with: %s", "`%s`, ", len(args[0])
	}
	if d == terse && len(args) == 1 {
		return fmt.Sprintf("ERR unknown command '%s'", cString(args[0], nameLimit))
	}
	var echoed []byte
	for _, arg := range args[1:] {
		if len(echoed) >= echoLimit {
			break
		}
		echoed = fmt.Appendf(echoed, item, cString(arg, echoLimit-len(echoed)))
	}
	return fmt.Sprintf(sentence, cString(args[0], nameLimit), echoed)
}

func (d dialect) unknownSubcommand(container string, word []byte) string {
	container = strings.ToUpper(container)
	if d == redis6 {
		return fmt.Sprintf("ERR Unknown subcommand or wrong number of arguments for '%s'. Try %s HELP.", cString(word, len(word)), container)
	}
	return fmt.Sprintf("ERR unknown subcommand '%s'. Try %s HELP.", cString(word, echoLimit), container)
}

// wordArity sets the arity error of a command that the server spells as name.
func (d dialect) wordArity(s *Spec, name string) {
	prefix := "ERR "
	if s.Name == "exec" {
		prefix = "EXECABORT Transaction discarded because of: "
	}
	s.arityError = prefix + "wrong number of arguments for '" + name + "' command"
	container, word, isSubcommand := strings.Cut(name, "|")
	if d != redis6 || !isSubcommand {
		return
	}
	// 6.2 checks a subcommand's arity only as it runs it, so leave that to the node where one is asked.
	s.arityError = d.unknownSubcommand(container, []byte(word))
	if s.Shape == Keyed || s.Shape == AnyNode {
		s.arity = -2
	}
}

// cString is what C's %.*s prints.
func cString(arg []byte, limit int) []byte {
	text, _, _ := bytes.Cut(arg[:min(len(arg), limit)], []byte{0})
	return text
}

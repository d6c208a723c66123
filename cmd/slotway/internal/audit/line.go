package audit

import (
	"bytes"
	"encoding/hex"
	"errors"
	"regexp"
	"strconv"
	"strings"
)

// call is one line of MONITOR output:
//
//	1700000000.123456 [0 127.0.0.1:50000] "SET" "key" "value"
type call struct {
	database int
	client   string // an address, or scriptClient
	args     [][]byte
}

// scriptClient stands for the client in the calls that a script makes.
const scriptClient = "lua"

var (
	errStray   = errors.New("not MONITOR output")
	errDamaged = errors.New("a MONITOR line that is cut short or altered")
)

// header is not anchored, because logs and terminals put their own text before it.
var header = regexp.MustCompile(`\d[.,]\d+\s+\[(\d+)\s+([^"]+)\]\s+"`)

func parseLine(line []byte) (call, error) {
	at := header.FindSubmatchIndex(line)
	if at == nil {
		return call{}, errStray
	}
	database, err := strconv.Atoi(string(line[at[2]:at[3]]))
	if err != nil {
		return call{}, errDamaged
	}
	c := call{database: database, client: string(line[at[4]:at[5]])}
	quoted := bytes.TrimSpace(line[at[1]-1:])
	for rest := quoted; len(rest) > 0; rest = bytes.TrimSpace(rest) {
		if rest[0] != '"' && quoted[len(quoted)-len(rest)-1] == '"' && quoted[len(quoted)-1] == '"' {
			c.args = splitUnescaped(quoted)
			break
		}
		var arg []byte
		if arg, rest, err = unquote(rest); err != nil {
			return call{}, err
		}
		c.args = append(c.args, arg)
	}
	return c, nil
}

// splitUnescaped reads the arguments of early Valkey 8.1, which escapes neither
// quotes nor backslashes. A quote in the middle of an argument gives that away.
func splitUnescaped(quoted []byte) (args [][]byte) {
	for rest := range bytes.SplitSeq(quoted[1:len(quoted)-1], []byte(`" "`)) {
		var arg []byte
		for len(rest) > 0 {
			if rest[0] == '\\' && len(rest) > 1 && rest[1] != '\\' && rest[1] != '"' {
				if longer, after, err := unescape(arg, rest[1:]); err == nil {
					arg, rest = longer, after
					continue
				}
			}
			arg, rest = append(arg, rest[0]), rest[1:]
		}
		args = append(args, arg)
	}
	return args
}

// unquote decodes the quoted argument that text starts with.
func unquote(text []byte) (arg, rest []byte, err error) {
	if text[0] != '"' {
		return nil, nil, errDamaged
	}
	for rest = text[1:]; ; {
		plain := bytes.IndexAny(rest, `"\`)
		if plain < 0 {
			return nil, nil, errDamaged
		}
		arg = append(arg, rest[:plain]...)
		if rest[plain] == '"' {
			return arg, rest[plain+1:], nil
		}
		if arg, rest, err = unescape(arg, rest[plain+1:]); err != nil {
			return nil, nil, err
		}
	}
}

// unescape appends to arg the byte that text, which follows a backslash, stands for.
func unescape(arg, text []byte) (longer, rest []byte, err error) {
	const escapes, escaped = `\"nrtab`, "\\\"\n\r\t\a\b"
	if len(text) == 0 {
		return nil, nil, errDamaged
	}
	if i := strings.IndexByte(escapes, text[0]); i >= 0 {
		return append(arg, escaped[i]), text[1:], nil
	}
	if text[0] == 'x' && len(text) >= 3 {
		if arg, err = hex.AppendDecode(arg, text[1:3]); err == nil {
			return arg, text[3:], nil
		}
	}
	return nil, nil, errDamaged
}

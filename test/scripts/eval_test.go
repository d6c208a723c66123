package scripts

import (
	"crypto/sha1"
	"fmt"
	"strings"
	"testing"

	"github.com/slotway/slotway/test/harness"
)

const (
	ok   = "+OK\r\n"
	push = "return redis.call('rpush', KEYS[1], ARGV[1])"
	get  = "return redis.call('get', KEYS[1])"
)

func sha(script string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(script))) }

func eval(script, rest string) string { return fmt.Sprintf("EVAL %q %s", script, rest) }

func evalSHA(script, rest string) string { return "EVALSHA " + sha(script) + " " + rest }

func TestScriptsMatchOneRedis(t *testing.T) {
	const broken, failing = "return (", "return redis.call('nosuch')"
	harness.SameAsOneRedis(t,
		"SCRIPT FLUSH", evalSHA(push, "1 a 0"), "SCRIPT EXISTS "+sha(push)+" nonsense",
		eval(push, "1 a 1"), evalSHA(push, "1 b 2"), evalSHA(push, "1 c 3"), "RPUSH c 4", "EVALSHA "+strings.ToUpper(sha(push))+" 1 c 5",
		"LRANGE c 0 -1", "SCRIPT EXISTS "+sha(push), "SCRIPT EXISTS "+sha(get)+" "+sha(push),
		fmt.Sprintf("EVAL_RO %q 1 {a}s", get), "EVALSHA_RO "+sha(get)+" 1 {b}s", "EVALSHA_RO "+sha(push)+" 1 {b}s x",
		eval(broken, "0"), "SCRIPT EXISTS "+sha(broken), evalSHA(broken, "1 a"), fmt.Sprintf("SCRIPT LOAD %q", broken),
		eval("return 5", "-1"), eval("return 5", "x"), eval("return 5", "3 a"), eval("#!js\nreturn 5", "0"), "SCRIPT EXISTS "+sha("return 5"),
		eval(failing, "0"), "SCRIPT EXISTS "+sha(failing), evalSHA(failing, "1 a"),
		"SCRIPT LOAD 'return 1'", evalSHA("return 1", "0"), evalSHA("return 1", "1 a"), "EVALSHA short 0",
		"SCRIPT KILL", "SCRIPT FLUSH BOGUS", "SCRIPT FLUSH ASYNC", evalSHA(push, "1 a 6"), evalSHA("return 1", "1 b"), "SCRIPT EXISTS "+sha(push),
	)
}

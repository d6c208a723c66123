package command

import "strings"

// moduleRules cover the modules that come with Redis 8, and valkey-search.
var moduleRules = rules{
	"ft.cursor ft.cursor|*": refused("a search cursor lives on one node, and has no key to find it by"),
	"ft.config|set":         refused("it changes one node's settings; send it to each node, or use CONFIG SET"),

	"timeseries.refreshcluster timeseries.clusterset": refused("it tells one node of the others; send it to each master"),
}

// spreadsItself reports a keyless command that its module passes on to the other
// masters, so that it must be sent to only one.
func spreadsItself(name string) bool { return strings.HasPrefix(strings.ToLower(name), "ft.") }

// hasBlockOption finds BLOCK and a number behind a module command's key, as in
// TS.READ. Such commands do not all say that they block.
func hasBlockOption(args [][]byte) bool {
	for i := 2; i+1 < len(args); i++ {
		if is(args[i], "block") && len(args[i+1]) > 0 && args[i+1][0]-'0' <= 9 {
			return true
		}
	}
	return false
}

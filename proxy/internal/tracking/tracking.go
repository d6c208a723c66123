// Package tracking is the rules of CLIENT TRACKING that need no connection: its
// options, with one server's errors, and how broadcasts are grouped.
package tracking

import (
	"maps"
	"slices"
	"strings"

	"github.com/slotway/slotway/internal/resp"
)

// Options is what follows CLIENT TRACKING ON.
type Options struct {
	// Redirect is a client's ID, or 0.
	Redirect                         int64
	Broadcast, OptIn, OptOut, NoLoop bool
	Prefixes                         []string
}

// Parse reads the options. exists is asked about the target of REDIRECT.
func (o *Options) Parse(args [][]byte, exists func(id int64) bool) (failed resp.Reply) {
	for ; len(args) > 0; args = args[1:] {
		switch word := args[0]; {
		case resp.Is(word, "REDIRECT") && len(args) > 1:
			if o.Redirect != 0 {
				return resp.Error("ERR A client can only redirect to a single other client")
			}
			args = args[1:]
			id, ok := resp.ParseInt(args[0])
			if !ok {
				return resp.NotAnInteger
			}
			if o.Redirect = id; !exists(id) {
				return resp.Error("ERR The client ID you want redirect to does not exist")
			}
		case resp.Is(word, "PREFIX") && len(args) > 1:
			args = args[1:]
			o.Prefixes = append(o.Prefixes, string(args[0]))
		case resp.Is(word, "BCAST"):
			o.Broadcast = true
		case resp.Is(word, "OPTIN"):
			o.OptIn = true
		case resp.Is(word, "OPTOUT"):
			o.OptOut = true
		case resp.Is(word, "NOLOOP"):
			o.NoLoop = true
		default:
			return resp.SyntaxError
		}
	}
	return nil
}

// Merge makes o the options that follow those in force, which may be nil: it adds
// their prefixes to its own and sorts them, or returns why the two do not go together.
func (o *Options) Merge(current *Options) (failed resp.Reply) {
	if failed := o.conflict(current); failed != nil {
		return failed
	}
	if o.Broadcast && len(o.Prefixes) == 0 {
		o.Prefixes = []string{""}
	}
	if current != nil {
		o.Prefixes = append(o.Prefixes, current.Prefixes...)
	}
	slices.Sort(o.Prefixes)
	o.Prefixes = slices.Compact(o.Prefixes)
	return nil
}

// conflict tests in Redis's order.
func (o *Options) conflict(current *Options) resp.Reply {
	const switchAdvice = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !o.Broadcast && len(o.Prefixes) > 0:
		return resp.Error("ERR PREFIX option requires BCAST mode to be enabled")
	case current != nil && current.Broadcast != o.Broadcast:
		return resp.Error("ERR You can't switch BCAST mode on/off" + switchAdvice)
	case o.Broadcast && (o.OptIn || o.OptOut):
		return resp.Error("ERR OPTIN and OPTOUT are not compatible with BCAST")
	case o.OptIn && o.OptOut:
		return resp.Error("ERR You can't specify both OPTIN mode and OPTOUT mode")
	case current != nil && (o.OptIn && current.OptOut || o.OptOut && current.OptIn):
		return resp.Error("ERR You can't switch OPTIN/OPTOUT mode" + switchAdvice)
	}
	var existing []string
	if current != nil {
		existing = current.Prefixes
	}
	for i, prefix := range o.Prefixes {
		if failed := overlap(prefix, existing, "an existing"); failed != nil {
			return failed
		}
		if failed := overlap(prefix, o.Prefixes[i+1:], "another provided"); failed != nil {
			return failed
		}
	}
	return nil
}

func overlap(prefix string, others []string, kind string) resp.Reply {
	for _, other := range others {
		if strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) {
			return resp.Errorf("ERR Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap.", prefix, kind, other)
		}
	}
	return nil
}

// Flags is the flags of CLIENT TRACKINGINFO. cachingGiven says that CLIENT CACHING covers the next command.
func (o *Options) Flags(cachingGiven, brokenRedirect bool) (flags []resp.Reply) {
	for _, flag := range []struct {
		name string
		set  bool
	}{
		{"on", true}, {"bcast", o.Broadcast},
		{"optin", o.OptIn}, {"caching-yes", o.OptIn && cachingGiven},
		{"optout", o.OptOut}, {"caching-no", o.OptOut && cachingGiven},
		{"noloop", o.NoLoop}, {"broken_redirect", brokenRedirect},
	} {
		if flag.set {
			flags = append(flags, resp.Bulk(flag.name))
		}
	}
	return flags
}

// ByPrefix regroups the masters' broadcasts as one Redis sends them: a message
// per prefix, with its keys in order. A nil message, which invalidates all
// keys, comes first. prefixes is sorted, and not empty.
func ByPrefix(messages []resp.Reply, prefixes []string) (regrouped []resp.Reply) {
	keys := map[string]resp.Reply{}
	for _, message := range messages {
		if message == nil {
			regrouped = append(regrouped, nil)
		}
		for _, key := range message.Elements() {
			keys[string(key.Text())] = key
		}
	}
	groups := make([][]resp.Reply, len(prefixes))
	for _, name := range slices.Sorted(maps.Keys(keys)) {
		i := max(slices.IndexFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) }), 0)
		groups[i] = append(groups[i], keys[name])
	}
	for _, group := range groups {
		if len(group) > 0 {
			regrouped = append(regrouped, resp.Array(group...))
		}
	}
	return regrouped
}

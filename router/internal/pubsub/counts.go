package pubsub

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/slotway/slotway/internal/glob"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/fanout"
)

// PUBSUB counts the subscribers of all proxies. A node counts connections, so a
// feed whose subscription stands for other than one client also subscribes to a
// marker: a channel whose name has the true number. It goes when the feed does.
//
//	CHANNEL "\x00slotway:count:" KIND ":" CLIENTS ":" FEED
//
// It starts with the channel, so that ACL patterns which end in * cover it.
const countMark = "\x00slotway:count:"

var errMarkedChannel = resp.Errorf("ERR a channel's name cannot contain %q through slotway", countMark).Err()

// weight is how many clients f's subscription to t stands for.
func (f *feed) weight(t *topic) int {
	if t.nodeLocal || f.hub.source(t) == f.node {
		return max(len(t.listeners), 1) // the first is counted while it subscribes
	}
	return 0
}

// remark brings t's marker up to date, and reports whether that took a command.
func (f *feed) remark(t *topic) bool {
	old, name := f.markers[t], ""
	counted := t.kind == channelTopic || t.kind == shardTopic
	if weight := f.weight(t); counted && f.topics[t] != nil && weight != 1 && len(t.name) < core.LargeSize/2 && f.now() >= t.unmarkedUntil {
		name = fmt.Sprintf("%s%s%s:%d:%s", t.name, countMark, vocabulary[t.kind].subscribe, weight, f.id)
	}
	if name == old || f.link.Closed() {
		return false
	}
	c := &feedCommand{then: func(c *feedCommand) {
		if c.refusal.HasCode("NOPERM") {
			t.unmarkedUntil = f.now() + core.DenialMemory
		}
	}}
	if delete(f.markers, t); name != "" {
		f.markers[t], c.requests = name, append(c.requests, resp.Command("SUBSCRIBE", name))
	}
	if old != "" {
		c.requests = append(c.requests, resp.Command("UNSUBSCRIBE", old))
	}
	f.send(c)
	return true
}

// recount has t's markers follow its listeners, at the end of the turn at the latest.
func (h *hub) recount(t *topic) {
	if h.miscounted == nil {
		h.miscounted = map[*topic]struct{}{}
		h.router.Loop.Defer(func() { h.remark() })
	}
	h.miscounted[t] = struct{}{}
}

// remark reports whether it has sent anything.
func (h *hub) remark() (sent bool) {
	for t := range h.miscounted {
		for _, f := range h.feeds {
			sent = f.remark(t) || sent
		}
	}
	h.miscounted = nil // a cleared map would keep the cost of its largest size
	return sent
}

// count answers a subcommand of PUBSUB.
func (a *Audience) count(j *core.Job, name string, args [][]byte) (resp.Reply, error) {
	kind := channelTopic
	if strings.HasPrefix(name, "pubsub|shard") {
		kind = shardTopic
	}
	a.AwaitChanges(j)
	a.awaitHubs(j, nil)
	requests := []*resp.Request{resp.NewRequest(args...)}
	countsClients := strings.HasSuffix(name, "numsub")
	if countsClients && len(args) > 2 {
		requests = append(requests, resp.Command("PUBSUB", "CHANNELS", glob.Quote(commonPrefix(args[2:]))+"*"+countMark+"*"))
	}
	answers, err := fanout.Read(j, requests...)
	var elements []resp.Reply
	switch {
	case err != nil:
		return nil, err
	case name == "pubsub|numpat": // all proxies take their patterns to one node
		most := int64(a.patterns())
		for _, answer := range answers {
			count, _ := answer.Reply().Int()
			most = max(most, count)
		}
		return resp.Int(most), nil
	case countsClients:
		for i, count := range subscribersOf(answers, kind, args[2:]) {
			channel := args[2+i]
			elements = append(elements, resp.Bulk(channel), resp.Int(max(count, int64(a.subscribers(topicKey{kind, string(channel)})))))
		}
	default:
		names := map[string]bool{}
		for _, channel := range fanout.Elements(answers) {
			if !bytes.Contains(channel, []byte(countMark)) {
				names[string(channel.Text())] = true
			}
		}
		for _, channel := range slices.Sorted(maps.Keys(names)) {
			elements = append(elements, resp.Bulk(channel))
		}
	}
	return resp.Array(elements...), nil
}

func commonPrefix(names [][]byte) string {
	prefix := names[0]
	for _, name := range names[1:] {
		for !bytes.HasPrefix(name, prefix) {
			prefix = prefix[:len(prefix)-1]
		}
	}
	return string(prefix)
}

// subscribersOf counts each channel's subscribers, from the masters' NUMSUB and markers.
func subscribersOf(answers []*fanout.Answer, kind topicKind, channels [][]byte) []int64 {
	totals := make([]int64, len(channels))
	if len(channels) == 0 {
		return totals
	}
	mark := []byte(countMark + vocabulary[kind].subscribe + ":")
	for _, a := range answers {
		corrections := map[string]int64{}
		for _, marker := range a.Replies[1].Elements() {
			if channel, rest, marks := bytes.Cut(marker.Text(), mark); marks {
				digits, _, _ := bytes.Cut(rest, []byte(":"))
				weight, _ := resp.ParseInt(digits)
				corrections[string(channel)] += weight - 1
			}
		}
		pairs := a.Reply().Elements()
		for i, channel := range channels {
			count, _ := pairs[2*i+1].Int()
			if count += corrections[string(channel)]; kind == channelTopic && isNotificationChannel(channel) {
				totals[i] = max(totals[i], count) // each subscriber is on every master
			} else {
				totals[i] += max(count, 0)
			}
		}
	}
	return totals
}

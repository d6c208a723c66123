// Package blocking runs the commands that wait: blocking pops, stream reads, WAIT
// and WAITAOF. Clients are served in the order in which they came, on all loops,
// and an element is never taken for a client that will not get it.
//
// A command whose keys share a slot blocks on that slot's node, over a private
// connection, and is sent again when the slot moves (slotwait.go). One whose keys
// span slots waits in the proxy, is woken by the nodes' key tracking, and takes
// its element with a command that does not block (multiwait.go).
package blocking

import (
	"cmp"
	"errors"
	"time"

	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/options"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/rights"
)

const (
	// recheckInterval is how often the first in a line looks for what no event
	// reports, such as a migration that only other proxies have met.
	recheckInterval = 500 * time.Millisecond
	// A client lets the one before it go first for this long.
	turnPatience = time.Second
)

// Waits is one loop's blocked clients.
type Waits struct {
	router   *core.Router
	rights   *rights.Cache
	lines    *Lines
	watchers map[watcherName]*keyWatcher
}

// New has the waits follow r's map and redirects.
func New(r *core.Router, permissions *rights.Cache, lines *Lines) *Waits {
	r.OnRedirect(func(slot int, to *backend.Node, _ bool) { lines.redirected(slot, to.Addr) })
	r.OnMap(func(changed bool) {
		if changed {
			lines.nudgeIf(func(p *place) bool { return p.waiter.job.Router == r && p.at != r.MasterAddr(p.slot) })
		}
	})
	return &Waits{router: r, rights: permissions, lines: lines, watchers: map[watcherName]*keyWatcher{}}
}

// InSlot returns the handler of a command whose keys share a slot. plan, which may
// be nil, lets it go on key by key when a migration has parted them.
func (ws *Waits) InSlot(plan Planner) core.Handler {
	return func(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
		if !spec.Blocks(request.Args) {
			return j.Do(request)
		}
		limit, slot := timeLimitOf(j, spec, request.Args), j.Router.SlotOf(spec, request.Args)
		if j.InTransaction {
			results, err := j.Transact(slot, limit.within(request, 0)).Wait()
			reply, _ := resp.Cut(results.Children())
			return reply, cmp.Or(err, reply.Err())
		}
		request, err := pinStreamEnds(j, spec, request)
		if err != nil && !rights.DeniesCommand(err) {
			return nil, err
		}
		w := &slotWait{waiter: waiter{job: j, lines: ws.lines}, spec: spec, request: request, slot: slot, limit: limit,
			unpinned: err != nil, divisible: plan != nil && limit.Index > 0}
		w.keys, _ = spec.KeysAndOptions(request.Args)
		defer j.EndBlock()
		reply, err := w.run()
		if outcome.Migrating(err) && w.divisible && spec.Understands(len(request.Args)) {
			if reply, err := ws.keyByKey(j, spec, request, limit, plan); !errors.Is(err, options.ErrUnknown) {
				return reply, err
			}
		}
		return reply, err
	}
}

// AcrossSlots returns the handler of a command whose keys span slots.
func (ws *Waits) AcrossSlots(plan Planner) core.Handler {
	return func(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
		limit := timeLimitOf(j, spec, request.Args)
		if err := ws.rights.PermitWhole(j, spec, request); err != nil {
			return nil, err
		}
		return ws.keyByKey(j, spec, request, limit, plan)
	}
}

// keyByKey runs a command whose keys no one node will take together.
func (ws *Waits) keyByKey(j *core.Job, spec *command.Spec, request *resp.Request, limit timeLimit, plan Planner) (reply resp.Reply, err error) {
	waits := spec.Blocks(request.Args) && !j.InTransaction
	if waits && limit.Index > 0 {
		if request, err = pinStreamEnds(j, spec, request); err != nil {
			return nil, err
		}
	}
	w := &multiWait{waiter: waiter{job: j, lines: ws.lines}, waits: ws}
	switch w.popPlan = plan(&w.waiter, spec, request); {
	case w.malformed || spec.Blocks(request.Args) && limit.Index == 0:
		return nil, options.Refuse(j, limit.within(options.OnAbsentKey(spec, request.Args), 0))
	case waits:
		defer j.EndBlock()
		return w.run(limit)
	}
	if reply, err = w.first(nil); reply != nil || err != nil {
		return reply, err
	}
	if w.immediate != nil {
		return w.immediate, nil
	}
	return j.Protocol().NullArray(), nil
}

package crossslot

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/combine"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/dump"
	"github.com/slotway/slotway/router/internal/options"
	"github.com/slotway/slotway/router/internal/rights"
	"github.com/slotway/slotway/router/internal/sidekey"
	"github.com/slotway/slotway/topology"
)

var (
	errNoSuchKey = resp.Error("ERR no such key").Err()
	errTooNew    = resp.Error("CROSSSLOT the destination's node is older than the source's, and cannot hold this value").Err()
)

// wholeKey is the movedValue of RENAME, and what COPY copies: a dump and its expiry.
type wholeKey struct {
	replace  bool
	absolute bool // the server can tell the moment of expiry, not just the time left
}

func newWholeKey(j *core.Job, source []byte, replace bool) wholeKey {
	return wholeKey{replace: replace, absolute: j.Router.ReleaseAt(topology.Slot(source)).HasExpireTime()}
}

func (wholeKey) kind() string { return "key" }

func (w wholeKey) claim(source, hold []byte) []*resp.Request {
	return append([]*resp.Request{resp.KeyCommand("RENAME", source, hold)}, w.peek(hold)...)
}

func (w wholeKey) peek(key []byte) []*resp.Request {
	if w.absolute {
		return []*resp.Request{resp.KeyCommand("DUMP", key), resp.KeyCommand("PEXPIRETIME", key)}
	}
	return []*resp.Request{resp.KeyCommand("DUMP", key), resp.KeyCommand("PTTL", key)}
}

func (wholeKey) remove(key []byte) *resp.Request { return resp.KeyCommand("DEL", key) }

func (w wholeKey) deliver(key []byte, value []resp.Reply) *resp.Request {
	args := [][]byte{[]byte("0"), value[0].Text()}
	if expiry, _ := value[1].Int(); expiry >= 0 {
		args[0] = strconv.AppendInt(nil, max(expiry, 1), 10) // 0 would mean never
	}
	if w.absolute {
		args = append(args, []byte("ABSTTL"))
	}
	if w.replace {
		args = append(args, []byte("REPLACE"))
	}
	return resp.KeyCommand("RESTORE", key, args...)
}

func (w wholeKey) giveBack(key []byte, value []resp.Reply) *resp.Request {
	w.replace = false
	return w.deliver(key, value)
}

// adding is empty, since Rename tries RESTORE itself.
func (wholeKey) adding([]byte) []*resp.Request { return nil }

// Copy is COPY.
func Copy(j *core.Job, _ *command.Spec, request *resp.Request) (resp.Reply, error) {
	source, destination := request.Args[1], request.Args[2]
	permission, g := rights.Ask(j, source, request).AndMulti(source), gathering{job: j}
	_, tooLarge := g.admit(memoryUsage, source)
	if err := permission.Err(); err != nil {
		return nil, err
	}
	replace, database, err := readCopyOptions(j, destination, request.Args[3:])
	if err = cmp.Or(err, tooLarge); err != nil {
		return nil, err
	}
	key := newWholeKey(j, source, replace)
	value, err := j.SendAtomic(source, key.peek(source)...).Replies()
	if err != nil || isAbsent(value) {
		return resp.Int(0), err
	}
	if err := g.add(len(value[0])); err != nil {
		return nil, err
	}
	return oneUnlessTaken(deliver(j, source, key, value, func(value []resp.Reply) (resp.Reply, error) {
		return j.DoIn(database, key.deliver(destination, value))
	}))
}

// deliver calls put with the value that key has, and once more with an older
// form of its dump if the destination cannot read that. It is null if the key is gone by then.
func deliver(j *core.Job, key []byte, moved movedValue, value []resp.Reply, put func([]resp.Reply) (resp.Reply, error)) (resp.Reply, error) {
	reply, err := put(value)
	if !resp.Says(err, "DUMP payload version") {
		return reply, err
	}
	if value, err = olderForm(j, key, moved, value); err != nil || isAbsent(value) {
		return resp.RESP2.Null(), err
	}
	if reply, err = put(value); resp.Says(err, "Bad data format") {
		return nil, errTooNew
	}
	return reply, err
}

// olderForm rewrites a dump. One of packed elements is made anew from the key,
// which may have changed, so its type and expiry are read again with them.
func olderForm(j *core.Job, key []byte, moved movedValue, value []resp.Reply) (older []resp.Reply, err error) {
	payload := dump.Backdated(value[0].Text())
	for packing, packed := dump.PackingOf(value[0].Text()); packed; {
		read := resp.Command(slices.Insert(slices.Clone(packing.Read), 1, string(key))...)
		if value, err = j.SendAtomic(key, append(moved.peek(key), read)...).Replies(); err != nil {
			return nil, err
		}
		if isAbsent(value) || value[0].IsError() {
			return value, value[0].Err()
		}
		elements, expected := value[len(value)-1], packing.Read
		if packing, packed = dump.PackingOf(value[0].Text()); slices.Equal(packing.Read, expected) {
			if elements.IsError() {
				return nil, elements.Err()
			}
			payload = packing.Plain(slices.Collect(combine.Scalars(elements)))
			break
		}
		payload = dump.Backdated(value[0].Text())
	}
	if payload == nil {
		return nil, errTooNew
	}
	return []resp.Reply{resp.Bulk(payload), value[1]}, nil
}

func readCopyOptions(j *core.Job, destination []byte, args [][]byte) (replace bool, database int, err error) {
	database = j.Profile().Database
	for i := 0; i < len(args); i++ {
		switch {
		case resp.Is(args[i], "REPLACE"):
			replace = true
		case resp.Is(args[i], "DB") && i+1 < len(args):
			i++
			index, ok := resp.ParseInt(args[i])
			if !ok {
				return false, 0, resp.NotAnInteger.Err()
			}
			if database = int(index); index < 0 || index >= int64(j.Router.Cluster.Server.Databases) {
				return false, 0, resp.NoSuchDatabase.Err()
			}
		default:
			absent := sidekey.Scratch(destination)
			err = options.Refuse(j, resp.KeyCommand("COPY", absent, slices.Concat([][]byte{absent}, args[i:])...))
			if resp.Says(err, "objects are the same") {
				err = options.ErrUnknown
			}
			return false, 0, err
		}
	}
	return replace, database, nil
}

// oneUnlessTaken words the outcome of a RESTORE as COPY and RENAMENX do.
func oneUnlessTaken(reply resp.Reply, err error) (resp.Reply, error) {
	if resp.HasCode(err, "BUSYKEY") || err == nil && reply.IsNull() {
		return resp.Int(0), nil
	}
	return resp.Int(1), err
}

// Rename is RENAME and RENAMENX.
func (x Runner) Rename(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	source, destination, replace := request.Args[1], request.Args[2], spec.Name == "rename"
	permission := rights.Ask(j, source, request).AndMulti(source)
	// A RESTORE that cannot succeed shows, before anything is taken, whether
	// the user may restore, whether there is memory, and whether the key exists.
	trial := j.SendByKey(destination, resp.KeyCommand("RESTORE", destination, []byte("-1"), nil), false)
	_, tooLarge := (&gathering{job: j}).admit(memoryUsage, source)
	if err := permission.Err(); err != nil {
		return nil, err
	}
	switch found, err := trial.Wait(); {
	case resp.HasCode(err, "BUSYKEY") && !replace:
		if isZero(j, "EXISTS", source) {
			return nil, errNoSuchKey
		}
		return resp.Int(0), nil
	case !resp.HasCode(err, "BUSYKEY") && !resp.Says(err, "Invalid TTL"):
		return found, err
	case tooLarge != nil:
		return nil, tooLarge
	}
	switch reply, err := x.move(j, source, destination, newWholeKey(j, source, replace)); {
	case err == nil && reply.IsNull():
		return nil, errNoSuchKey
	case err == nil && replace:
		return resp.OK, nil
	default:
		return oneUnlessTaken(reply, err)
	}
}

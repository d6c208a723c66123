package router

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/combine"
	"github.com/slotway/slotway/router/internal/dump"
	"github.com/slotway/slotway/router/internal/sidekey"
	"github.com/slotway/slotway/topology"
)

func init() {
	handleAcrossSlots("copy", (*Job).copyKey)
	handleAcrossSlots("rename renamenx", (*Job).renameKey)
}

var noSuchKey = resp.Error("ERR no such key")

// wholeKey is the cargo of RENAME, and what COPY copies: a dump and its expiry.
type wholeKey struct {
	replace  bool
	absolute bool // the server can tell the moment of expiry, not just the time left
}

func (j *Job) wholeKey(source []byte, replace bool) wholeKey {
	return wholeKey{replace: replace, absolute: j.router.releaseAt(topology.Slot(source)).HasExpireTime()}
}

func (wholeKey) kind() string { return "key" }

func (w wholeKey) claim(source, hold []byte) []*resp.Request {
	return append([]*resp.Request{keyCommand("RENAME", source, hold)}, w.peek(hold)...)
}

func (w wholeKey) peek(key []byte) []*resp.Request {
	if w.absolute {
		return []*resp.Request{keyCommand("DUMP", key), keyCommand("PEXPIRETIME", key)}
	}
	return []*resp.Request{keyCommand("DUMP", key), keyCommand("PTTL", key)}
}

func (wholeKey) remove(key []byte) *resp.Request { return keyCommand("DEL", key) }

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
	return keyCommand("RESTORE", key, args...)
}

func (w wholeKey) giveBack(key []byte, value []resp.Reply) *resp.Request {
	w.replace = false
	return w.deliver(key, value)
}

// adding is empty, since renameKey tries RESTORE itself.
func (wholeKey) adding([]byte) []*resp.Request { return nil }

func (j *Job) copyKey(_ *command.Spec, request *resp.Request) resp.Reply {
	source, destination, options := request.Args[1], request.Args[2], request.Args[3:]
	cleared, g := j.askClearance(source, request).withMulti(source), gathering{job: j}
	_, tooLarge := g.admit(memoryUsage, source)
	if denial := cleared.denial(); denial != nil {
		return denial
	}
	replace, database, failed := j.readCopyOptions(destination, options)
	if failed != nil {
		return failed
	}
	if tooLarge != nil {
		return tooLarge
	}
	key := j.wholeKey(source, replace)
	value, failed := j.startStep(source, key.peek(source)...).results()
	switch {
	case failed != nil:
		return failed
	case noCargo(value):
		return resp.Int(0)
	}
	if failed := g.add(len(value[0])); failed != nil {
		return failed
	}
	return oneUnlessTaken(j.deliver(source, key, value, func(value []resp.Reply) resp.Reply {
		return j.doIn(database, key.deliver(destination, value))
	}))
}

var tooNewToRestore = resp.Error("CROSSSLOT the destination's node is older than the source's, and cannot hold this value")

// deliver calls put with the value that key has, and once more with an older
// form of its dump if the destination cannot read that. It is null if the key is gone by then.
func (j *Job) deliver(key []byte, c cargo, value []resp.Reply, put func([]resp.Reply) resp.Reply) resp.Reply {
	reply := put(value)
	if !reply.IsError() || !bytes.Contains(reply, []byte("DUMP payload version")) {
		return reply
	}
	if value, reply = j.olderForm(key, c, value); reply != nil {
		return reply
	}
	if reply = put(value); bytes.Contains(reply, []byte("Bad data format")) {
		return tooNewToRestore
	}
	return reply
}

// olderForm rewrites a dump. One of packed elements is made anew from the key,
// which may have changed, so its type and expiry are read again with them.
func (j *Job) olderForm(key []byte, c cargo, value []resp.Reply) (older []resp.Reply, failed resp.Reply) {
	payload := dump.Backdated(value[0].Text())
	for packing, packed := dump.PackingOf(value[0].Text()); packed; {
		read := resp.Command(slices.Insert(slices.Clone(packing.Read), 1, string(key))...)
		if value, failed = j.startStep(key, append(c.peek(key), read)...).results(); failed != nil {
			return nil, failed
		}
		if noCargo(value) || value[0].IsError() {
			return nil, value[0]
		}
		elements, expected := value[len(value)-1], packing.Read
		if packing, packed = dump.PackingOf(value[0].Text()); slices.Equal(packing.Read, expected) {
			if elements.IsError() {
				return nil, elements
			}
			payload = packing.Plain(slices.Collect(combine.Scalars(elements)))
			break
		}
		payload = dump.Backdated(value[0].Text())
	}
	if payload == nil {
		return nil, tooNewToRestore
	}
	return []resp.Reply{resp.Bulk(payload), value[1]}, nil
}

func (j *Job) readCopyOptions(destination []byte, options [][]byte) (replace bool, database int, failed resp.Reply) {
	database = j.pipeline.profile.Database
	for i := 0; i < len(options); i++ {
		switch {
		case resp.Is(options[i], "REPLACE"):
			replace = true
		case resp.Is(options[i], "DB") && i+1 < len(options):
			i++
			index, ok := resp.ParseInt(options[i])
			if !ok {
				return false, 0, resp.NotAnInteger
			}
			if database = int(index); index < 0 || index >= int64(j.router.cluster.Server.Databases) {
				return false, 0, resp.NoSuchDatabase
			}
		default:
			absent := sidekey.Scratch(destination)
			failed = j.refuseOption(keyCommand("COPY", absent, slices.Concat([][]byte{absent}, options[i:])...))
			if bytes.Contains(failed, []byte("objects are the same")) {
				failed = unknownOption
			}
			return false, 0, failed
		}
	}
	return replace, database, nil
}

// doIn is Do for a write in any database.
func (j *Job) doIn(database int, request *resp.Request) resp.Reply {
	identity := j.pipeline.Identity()
	if database == identity.Database {
		return j.Do(request)
	}
	elsewhere := &Job{task: j.task, router: j.router, deadline: j.deadline, pipeline: j.router.NewPipeline(identity.InDatabase(database))}
	defer elsewhere.pipeline.Close()
	defer j.pipeline.noteWrite(topology.Slot(request.Args[1]))
	return elsewhere.Do(request)
}

// oneUnlessTaken words the outcome of a RESTORE as COPY and RENAMENX do.
func oneUnlessTaken(reply resp.Reply) resp.Reply {
	switch {
	case reply.HasCode("BUSYKEY"), reply.IsNull():
		return resp.Int(0)
	case reply.IsError():
		return reply
	}
	return resp.Int(1)
}

func (j *Job) renameKey(spec *command.Spec, request *resp.Request) resp.Reply {
	source, destination, replace := request.Args[1], request.Args[2], spec.Name == "rename"
	cleared := j.askClearance(source, request).withMulti(source)
	// A RESTORE that cannot succeed shows, before anything is taken, whether
	// the user may restore, whether there is memory, and whether the key exists.
	trial := j.probe(destination, keyCommand("RESTORE", destination, []byte("-1"), nil))
	_, tooLarge := (&gathering{job: j}).admit(memoryUsage, source)
	if denial := cleared.denial(); denial != nil {
		return denial
	}
	switch found := trial.wait(); {
	case found.HasCode("BUSYKEY") && !replace:
		if count, ok := j.Do(keyCommand("EXISTS", source)).Int(); ok && count == 0 {
			return noSuchKey
		}
		return resp.Int(0)
	case !found.HasCode("BUSYKEY") && !bytes.Contains(found, []byte("Invalid TTL")):
		return found
	case tooLarge != nil:
		return tooLarge
	}
	switch reply := j.transfer(source, destination, j.wholeKey(source, replace)); {
	case reply.IsNull():
		return noSuchKey
	case replace && !reply.IsError():
		return resp.OK
	default:
		return oneUnlessTaken(reply)
	}
}

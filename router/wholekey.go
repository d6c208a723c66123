package router

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/sidekey"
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

func (j *Job) wholeKey(replace bool) wholeKey {
	return wholeKey{replace: replace, absolute: j.router.commands.Lookup([][]byte{[]byte("PEXPIRETIME")}) != nil}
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

func (j *Job) copyKey(_ *command.Spec, request *resp.Request) resp.Reply {
	source, destination, options := request.Args[1], request.Args[2], request.Args[3:]
	cleared, g := j.askClearance(source, request).withMulti(source), gathering{job: j}
	_, tooLarge := g.admit(memoryUsage, source)
	if denial := cleared.denial(); denial != nil {
		return denial
	}
	if failed := j.checkCopyOptions(destination, options); failed != nil {
		return failed
	}
	if tooLarge != nil {
		return tooLarge
	}
	key := j.wholeKey(slices.ContainsFunc(options, isReplace))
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
	return oneUnlessTaken(j.Do(key.deliver(destination, value)))
}

func isReplace(option []byte) bool { return resp.Is(option, "REPLACE") }

// checkCopyOptions has a node judge any option but REPLACE, on a key that does not exist.
func (j *Job) checkCopyOptions(destination []byte, options [][]byte) resp.Reply {
	if !slices.ContainsFunc(options, func(option []byte) bool { return !isReplace(option) }) {
		return nil
	}
	absent := sidekey.Scratch(destination)
	switch reply := j.probe(absent, keyCommand("COPY", absent, append([][]byte{absent}, options...)...)).wait(); {
	case !reply.IsError(): // to another database
		return crossSlot("")
	case !bytes.Contains(reply, []byte("objects are the same")):
		return reply
	}
	return nil
}

// oneUnlessTaken words the outcome of a RESTORE as COPY and RENAMENX do.
func oneUnlessTaken(reply resp.Reply) resp.Reply {
	switch {
	case reply.HasCode("BUSYKEY"):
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
	switch reply := j.transfer(source, destination, j.wholeKey(replace)); {
	case reply.IsNull():
		return noSuchKey
	case replace && !reply.IsError():
		return resp.OK
	default:
		return oneUnlessTaken(reply)
	}
}

package router

import (
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
)

func init() {
	handleAcrossSlots("lmove rpoplpush", (*Job).moveElement)
	handleAcrossSlots("smove", (*Job).moveMember)
}

// moveElement is LMOVE and RPOPLPUSH.
func (j *Job) moveElement(spec *command.Spec, request *resp.Request) resp.Reply {
	element := listElement{request: request, toLeft: true}
	if spec.Name == "lmove" {
		for _, end := range request.Args[3:] {
			if !resp.Is(end, "LEFT") && !resp.Is(end, "RIGHT") {
				return resp.SyntaxError
			}
		}
		element.fromLeft, element.toLeft = resp.Is(request.Args[3], "LEFT"), resp.Is(request.Args[4], "LEFT")
	}
	return j.moveInto(request, "LLEN", element, j.pipeline.profile.Protocol.Null())
}

// moveMember is SMOVE.
func (j *Job) moveMember(_ *command.Spec, request *resp.Request) resp.Reply {
	return j.moveInto(request, "SCARD", setMember(request.Args[3]), resp.Int(0))
}

// moveInto moves part of a collection, unless the command length shows that the
// destination has another type. Redis minds that only if the source exists.
func (j *Job) moveInto(request *resp.Request, length string, c cargo, noSource resp.Reply) resp.Reply {
	source, destination := request.Args[1], request.Args[2]
	cleared, destinationLength := j.askClearance(source, request), j.send(keyCommand(length, destination))
	if denial := cleared.denial(); denial != nil {
		return denial
	}
	switch found := destinationLength.wait(); {
	case found.HasCode("WRONGTYPE"):
		if count, ok := j.Do(keyCommand(length, source)).Int(); ok && count == 0 {
			return noSource
		}
		return found
	case found.IsError() && !found.HasCode("NOPERM"): // a destination may be write-only
		return found
	}
	if member, isMember := c.(setMember); isMember {
		if refusal := j.refuseExpiringMembers(source, slices.Values([][]byte{member})); refusal != nil {
			return refusal
		}
	}
	return j.transfer(source, destination, c)
}

// listElement is the cargo of LMOVE and RPOPLPUSH.
type listElement struct {
	request          *resp.Request
	fromLeft, toLeft bool
}

func byEnd(isLeft bool, left, right string) string {
	if isLeft {
		return left
	}
	return right
}

func (e listElement) kind() string { return byEnd(e.fromLeft, "left", "right") }

func (e listElement) claim(_, hold []byte) []*resp.Request {
	args := slices.Clone(e.request.Args)
	args[2] = hold
	return []*resp.Request{resp.NewRequest(args...)}
}

func (e listElement) peek(key []byte) []*resp.Request {
	return []*resp.Request{keyCommand("LINDEX", key, []byte(byEnd(e.fromLeft, "0", "-1")))}
}

func (e listElement) remove(key []byte) *resp.Request {
	return keyCommand(byEnd(e.fromLeft, "LPOP", "RPOP"), key)
}

func (e listElement) deliver(key []byte, value []resp.Reply) *resp.Request {
	return keyCommand(byEnd(e.toLeft, "LPUSH", "RPUSH"), key, value[0].Text())
}

func (e listElement) giveBack(key []byte, value []resp.Reply) *resp.Request {
	return keyCommand(byEnd(e.fromLeft, "LPUSH", "RPUSH"), key, value[0].Text())
}

func (e listElement) adding(scratch []byte) []*resp.Request {
	value := []resp.Reply{resp.Bulk("")}
	return []*resp.Request{e.deliver(scratch, value), e.giveBack(scratch, value)}
}

// setMember is the cargo of SMOVE.
type setMember []byte

func (setMember) kind() string { return "member" }

func (m setMember) claim(source, hold []byte) []*resp.Request {
	return []*resp.Request{keyCommand("SMOVE", source, hold, m)}
}

func (m setMember) peek(key []byte) []*resp.Request {
	return []*resp.Request{keyCommand("SISMEMBER", key, m)}
}

func (m setMember) remove(key []byte) *resp.Request { return keyCommand("SREM", key, m) }

func (m setMember) deliver(key []byte, _ []resp.Reply) *resp.Request {
	return keyCommand("SADD", key, m)
}

func (m setMember) giveBack(key []byte, value []resp.Reply) *resp.Request {
	return m.deliver(key, value)
}

func (m setMember) adding(scratch []byte) []*resp.Request {
	return []*resp.Request{m.deliver(scratch, nil)}
}

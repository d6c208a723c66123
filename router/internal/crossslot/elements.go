package crossslot

import (
	"slices"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/rights"
)

// MoveElement is LMOVE and RPOPLPUSH.
func (x Runner) MoveElement(j *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
	element := listElement{request: request, toLeft: true}
	if spec.Name == "lmove" {
		for _, end := range request.Args[3:] {
			if !resp.Is(end, "LEFT") && !resp.Is(end, "RIGHT") {
				return resp.SyntaxError.Result()
			}
		}
		element.fromLeft, element.toLeft = resp.Is(request.Args[3], "LEFT"), resp.Is(request.Args[4], "LEFT")
	}
	return x.moveInto(j, request, "LLEN", element, j.Protocol().Null())
}

// MoveMember is SMOVE.
func (x Runner) MoveMember(j *core.Job, _ *command.Spec, request *resp.Request) (resp.Reply, error) {
	return x.moveInto(j, request, "SCARD", setMember(request.Args[3]), resp.Int(0))
}

// moveInto moves part of a collection, unless the command length shows that the
// destination has another type. Redis minds that only if the source exists.
func (x Runner) moveInto(j *core.Job, request *resp.Request, length string, moved movedValue, noSource resp.Reply) (resp.Reply, error) {
	source, destination := request.Args[1], request.Args[2]
	permission, destinationLength := rights.Ask(j, source, request), j.Send(resp.KeyCommand(length, destination))
	if err := permission.Err(); err != nil {
		return nil, err
	}
	switch err := destinationLength.Err(); {
	case resp.HasCode(err, "WRONGTYPE") && isZero(j, length, source):
		return noSource, nil
	case err != nil && !resp.HasCode(err, "NOPERM"): // a destination may be write-only
		return nil, err
	}
	if member, isMember := moved.(setMember); isMember {
		if err := refuseExpiringMembers(j, source, slices.Values([][]byte{member})); err != nil {
			return nil, err
		}
	}
	return x.move(j, source, destination, moved)
}

// isZero reports that a command which counts is known to find nothing at key.
func isZero(j *core.Job, counting string, key []byte) bool {
	count, err := j.Send(resp.KeyCommand(counting, key)).Int()
	return err == nil && count == 0
}

// listElement is the movedValue of LMOVE and RPOPLPUSH.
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
	return []*resp.Request{resp.KeyCommand("LINDEX", key, []byte(byEnd(e.fromLeft, "0", "-1")))}
}

func (e listElement) remove(key []byte) *resp.Request {
	return resp.KeyCommand(byEnd(e.fromLeft, "LPOP", "RPOP"), key)
}

func (e listElement) deliver(key []byte, value []resp.Reply) *resp.Request {
	return resp.KeyCommand(byEnd(e.toLeft, "LPUSH", "RPUSH"), key, value[0].Text())
}

func (e listElement) giveBack(key []byte, value []resp.Reply) *resp.Request {
	return resp.KeyCommand(byEnd(e.fromLeft, "LPUSH", "RPUSH"), key, value[0].Text())
}

func (e listElement) adding(scratch []byte) []*resp.Request {
	value := []resp.Reply{resp.Bulk("")}
	return []*resp.Request{e.deliver(scratch, value), e.giveBack(scratch, value)}
}

// setMember is the movedValue of SMOVE.
type setMember []byte

func (setMember) kind() string { return "member" }

func (m setMember) claim(source, hold []byte) []*resp.Request {
	return []*resp.Request{resp.KeyCommand("SMOVE", source, hold, m)}
}

func (m setMember) peek(key []byte) []*resp.Request {
	return []*resp.Request{resp.KeyCommand("SISMEMBER", key, m)}
}

func (m setMember) remove(key []byte) *resp.Request { return resp.KeyCommand("SREM", key, m) }

func (m setMember) deliver(key []byte, _ []resp.Reply) *resp.Request {
	return resp.KeyCommand("SADD", key, m)
}

func (m setMember) giveBack(key []byte, value []resp.Reply) *resp.Request {
	return m.deliver(key, value)
}

func (m setMember) adding(scratch []byte) []*resp.Request {
	return []*resp.Request{m.deliver(scratch, nil)}
}

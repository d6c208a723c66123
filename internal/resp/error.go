package resp

import (
	"errors"
	"strings"
)

// ReplyError is an error reply as a Go error. It holds the whole frame, so a
// client gets it byte for byte.
type ReplyError string

func (e ReplyError) Error() string { return string(Reply(e).Text()) }

// Err returns an error reply as a ReplyError, and nil for any other.
func (r Reply) Err() error {
	if !r.IsError() {
		return nil
	}
	return ReplyError(r)
}

// Result is a reply as a value or else an error.
func (r Reply) Result() (Reply, error) {
	if r.IsError() {
		return nil, ReplyError(r)
	}
	return r, nil
}

// FirstErr is the Err of the first reply that has one.
func FirstErr(replies []Reply) error {
	for _, reply := range replies {
		if reply.IsError() {
			return ReplyError(reply)
		}
	}
	return nil
}

// HasCode is Reply.HasCode for a ReplyError, and false for any other error.
func HasCode(err error, code string) bool {
	reply, _ := errors.AsType[ReplyError](err)
	return Reply(reply).HasCode(code)
}

// Says reports a ReplyError that contains text.
func Says(err error, text string) bool {
	reply, _ := errors.AsType[ReplyError](err)
	return strings.Contains(string(reply), text)
}

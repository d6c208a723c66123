package resp

import (
	"fmt"
	"slices"

	"github.com/tidwall/redcon"
)

const (
	crlf       = "\r\n"
	headerSize = len("$9223372036854775807\r\n")
)

// Replies that never vary. Callers must not change them.
var (
	OK   = Status("OK")
	Pong = Status("PONG")

	SyntaxError    = Error("ERR syntax error")
	NotAnInteger   = Error("ERR value is not an integer or out of range")
	NoSuchDatabase = Error("ERR DB index is out of range")
	NoAuth         = Error("NOAUTH Authentication required.")
	WrongPass      = Error("WRONGPASS invalid username-password pair or user is disabled.")
)

// ExecAbort is EXEC's reply for a transaction of which nothing ran.
func ExecAbort(reason Reply) Reply {
	return Errorf("EXECABORT Transaction discarded because of: %s", reason.Text())
}

// BulkSize is the encoded length of a bulk string.
func BulkSize(text []byte) int {
	size := len("$0\r\n") + len(text) + len(crlf)
	for n := len(text); n >= 10; n /= 10 {
		size++
	}
	return size
}

// AppendArray appends the header of an array.
func AppendArray(to []byte, length int) []byte { return redcon.AppendArray(to, length) }

// AppendBulk appends a bulk string.
func AppendBulk(to, text []byte) []byte { return redcon.AppendBulk(to, text) }

// AppendInt appends an integer.
func AppendInt(to []byte, n int64) []byte { return redcon.AppendInt(to, n) }

// Status is a simple string. Line breaks in it become spaces.
func Status(text string) Reply { return slices.Clip(redcon.AppendString(nil, text)) }

// Error is an error reply; text starts with its code. Line breaks become
// spaces, so a user's words cannot forge a second reply.
func Error(text string) Reply { return slices.Clip(redcon.AppendError(nil, text)) }

// Errorf is Error with formatting.
func Errorf(format string, args ...any) Reply { return Error(fmt.Sprintf(format, args...)) }

// Int is an integer reply.
func Int(n int64) Reply { return AppendInt(nil, n) }

// Bulk is a bulk string reply.
func Bulk[Text string | []byte](text Text) Reply { return AppendBulk(nil, []byte(text)) }

// Array is an array reply.
func Array(elements ...Reply) Reply { return aggregate('*', len(elements), elements) }

func aggregate(kind byte, count int, elements []Reply) Reply {
	size := headerSize
	for _, element := range elements {
		size += len(element)
	}
	reply := AppendArray(make([]byte, 0, size), count)
	reply[0] = kind
	for _, element := range elements {
		reply = append(reply, element...)
	}
	return reply
}

// Protocol is a RESP version. Its methods encode the types that differ.
type Protocol uint8

// The versions that HELLO accepts.
const (
	RESP2 Protocol = 2
	RESP3 Protocol = 3
)

// Null is a missing string.
func (p Protocol) Null() Reply {
	if p == RESP3 {
		return Reply("_\r\n")
	}
	return redcon.AppendNull(nil)
}

// NullArray is a missing array: a time-out, or an aborted transaction.
func (p Protocol) NullArray() Reply {
	if p == RESP3 {
		return p.Null()
	}
	return AppendArray(nil, -1)
}

// Map takes keys and values in turn.
func (p Protocol) Map(pairs ...Reply) Reply {
	if p == RESP3 {
		return aggregate('%', len(pairs)/2, pairs)
	}
	return Array(pairs...)
}

// Set is an unordered collection.
func (p Protocol) Set(members ...Reply) Reply { return p.arrayOr('~', members) }

// Push is a message that answers no request.
func (p Protocol) Push(elements ...Reply) Reply { return p.arrayOr('>', elements) }

func (p Protocol) arrayOr(kind byte, elements []Reply) Reply {
	if p == RESP3 {
		return aggregate(kind, len(elements), elements)
	}
	return Array(elements...)
}

// Verbatim is text for people to read, as INFO gives.
func (p Protocol) Verbatim(text string) Reply {
	if p != RESP3 {
		return Bulk(text)
	}
	reply := Bulk("txt:" + text)
	reply[0] = '='
	return reply
}

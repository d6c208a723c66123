package resp

import (
	"bytes"
	"errors"
	"math"
)

var errMalformedReply = errors.New("malformed reply")

// ReplyScanner finds the end of RESP2 and RESP3 replies. It resumes where it
// stopped, and needs no stack: it only counts the values still owed.
type ReplyScanner struct {
	offset    int
	remaining int64
}

// Scan returns the length of the reply that data starts with. Zero means
// incomplete: call again with the same bytes and more.
func (s *ReplyScanner) Scan(data []byte) (int, error) {
	offset, remaining := s.offset, max(s.remaining, 1)
	for remaining > 0 {
		next, children, err := scanValue(data, offset)
		if next == 0 {
			s.offset, s.remaining = offset, remaining
			return 0, err
		}
		offset, remaining = next, remaining-1+children
	}
	*s = ReplyScanner{}
	return offset, nil
}

// scanValue steps over one scalar, or over the header of an aggregate whose
// children then follow. A next of zero means incomplete.
func scanValue(data []byte, at int) (next int, children int64, err error) {
	if at >= len(data) {
		return 0, 0, nil
	}
	kind := data[at]
	switch kind {
	case '+', '-', ':', '_', ',', '#', '(':
		length := bytes.IndexByte(data[at:], '\n')
		if length < 0 {
			return 0, 0, nil
		}
		if data[at+length-1] != '\r' {
			return 0, 0, errMalformedReply
		}
		return at + length + 1, 0, nil
	case '$', '=', '!', '*', '~', '>', '%', '|':
	default:
		return 0, 0, errMalformedReply
	}

	count, next, state := scanHeader(data, at)
	switch {
	case state == headerIncomplete:
		return 0, 0, nil
	case state != headerValid || data[next-1] != '\n' || count < -1 || count > math.MaxInt64>>24:
		return 0, 0, errMalformedReply
	case count == -1:
		return next, 0, nil
	}
	switch kind {
	case '*', '~', '>':
		return next, count, nil
	case '%':
		return next, 2 * count, nil
	case '|':
		return next, 2*count + 1, nil // the value that the attributes describe follows them
	}
	if count > int64(len(data)-next-len(crlf)) {
		return 0, 0, nil
	}
	return next + int(count) + len(crlf), 0, nil
}

// Reply is one complete reply, as sent. Its methods give zero values when it
// is empty or of another type than they read.
type Reply []byte

// Kind is the type byte.
func (r Reply) Kind() byte {
	if len(r) == 0 {
		return 0
	}
	return r[0]
}

// IsError reports a simple or blob error.
func (r Reply) IsError() bool { return r.Kind() == '-' || r.Kind() == '!' }

// IsNull reports any of the three nulls.
func (r Reply) IsNull() bool {
	return r.Kind() == '_' || len(r) > 1 && r[1] == '-' && (r[0] == '$' || r[0] == '*')
}

// IsAggregate reports an array, set, map or push that is not null.
func (r Reply) IsAggregate() bool {
	switch r.Kind() {
	case '*', '~', '%', '>':
		return !r.IsNull()
	}
	return false
}

// Text is a scalar's content, without framing or a verbatim string's format.
func (r Reply) Text() []byte {
	if len(r) == 0 || r.IsNull() || r.IsAggregate() {
		return nil
	}
	content := r[1 : len(r)-len(crlf)]
	if r[0] == '$' || r[0] == '!' || r[0] == '=' {
		content = content[bytes.IndexByte(content, '\n')+1:]
	}
	if r[0] == '=' {
		content = content[min(len("txt:"), len(content)):]
	}
	return content
}

// Int reads an integer, or a string that holds one.
func (r Reply) Int() (int64, bool) { return ParseInt(r.Text()) }

// HasCode reports an error whose whole first word is code.
func (r Reply) HasCode(code string) bool {
	end := 1 + len(code)
	return len(r) > end && r[0] == '-' && string(r[1:end]) == code && (r[end] == ' ' || r[end] == '\r')
}

// Children is the run of values inside an aggregate; Cut takes them one by one.
func (r Reply) Children() []byte {
	if !r.IsAggregate() {
		return nil
	}
	return r[bytes.IndexByte(r, '\n')+1:]
}

// Elements lists an aggregate's values; a map gives keys and values in turn.
func (r Reply) Elements() []Reply {
	var elements []Reply
	for element, rest := Cut(r.Children()); len(element) > 0; element, rest = Cut(rest) {
		elements = append(elements, element)
	}
	return elements
}

// Cut takes the first value off a run of complete values.
func Cut(values []byte) (first Reply, rest []byte) {
	var scanner ReplyScanner
	length, _ := scanner.Scan(values)
	return values[:length:length], values[length:]
}

// Field is the value after name in a map, or in the array that stands for one. It is nil if there is none.
func (r Reply) Field(name string) Reply {
	for rest := r.Children(); len(rest) > 0; {
		var key, value Reply
		key, rest = Cut(rest)
		if value, rest = Cut(rest); string(key.Text()) == name {
			return value
		}
	}
	return nil
}

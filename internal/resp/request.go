// Package resp frames the Redis protocol. It finds where messages end and
// where their parts lie, so that the bytes can be passed on undecoded.
package resp

import (
	"bytes"
	"math"
)

const (
	maxLine = 64 << 10

	// Redis's limits for a client that has not logged in.
	maxUnauthenticatedArguments = 10
	// MaxUnauthenticatedArgumentSize is the longest argument a node takes before AUTH.
	MaxUnauthenticatedArgumentSize = 16 << 10
)

// ProtocolError is a request that cannot be framed, in Redis's words. The
// connection must close after it is reported.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

// Limits bound one request.
type Limits struct {
	Arguments    int
	ArgumentSize int64
	// Unauthenticated applies Redis's tighter limits for a client that must still log in.
	Unauthenticated bool
	Syntax
}

// Syntax is where servers' parsers differ. The zero value is Redis's.
type Syntax struct {
	// ChecksCRLF refuses the terminators that Redis skips unread.
	ChecksCRLF bool
	// JoinsQuotedWords lets an inline word go on behind a closing quote.
	JoinsQuotedWords bool
}

const errBadCRLF = ProtocolError("invalid CRLF in request")

// Request is one command. Frame is always well-formed multibulk, whatever the
// client sent, so it is safe on a shared link. Args point into Frame.
type Request struct {
	Frame []byte
	Args  [][]byte
}

// NewRequest encodes args into a request that shares no memory with them.
func NewRequest(args ...[]byte) *Request {
	size := headerSize
	for _, arg := range args {
		size += BulkSize(arg)
	}
	r := &Request{
		Frame: AppendArray(make([]byte, 0, size), len(args)),
		Args:  make([][]byte, len(args)),
	}
	for i, arg := range args {
		r.Frame = AppendBulk(r.Frame, arg)
		end := len(r.Frame) - len(crlf)
		r.Args[i] = r.Frame[end-len(arg) : end]
	}
	return r
}

// Command is NewRequest for words that the proxy chooses.
func Command(words ...string) *Request {
	args := make([][]byte, len(words))
	for i, word := range words {
		args[i] = []byte(word)
	}
	return NewRequest(args...)
}

// Offset is where argument i starts in Frame.
func (r *Request) Offset(i int) int { return cap(r.Frame) - cap(r.Args[i]) }

// RequestScanner finds requests in a client's stream as Redis's parser does.
// It remembers how far it got in an incomplete one, so a request costs time
// linear in its size however it is cut, and an announced size reserves nothing.
type RequestScanner struct {
	offset    int // start of the first argument not yet complete
	remaining int // arguments from offset on; zero between requests
}

// Scan reads the request that data starts with into r and returns its length.
// Zero means incomplete: call again with the same bytes and more. A blank line
// or an empty array has a length but no Args, and gets no reply.
func (s *RequestScanner) Scan(data []byte, limits *Limits, r *Request) (int, error) {
	if s.remaining > 0 {
		if end, _, err := s.scanArguments(data, limits, nil); end == 0 {
			return 0, err
		}
		// All of it is here now: a second pass collects the arguments.
	}
	if len(data) == 0 {
		return 0, nil
	}
	r.Args = r.Args[:0]
	if data[0] != '*' {
		return scanInline(data, limits, r)
	}

	count, next, state := scanHeader(data, 0)
	switch {
	case state == headerIncomplete:
		return 0, nil
	case state == headerTooLong:
		return 0, ProtocolError("too big mbulk count string")
	case limits.ChecksCRLF && data[next-1] != '\n':
		return 0, errBadCRLF
	case state == headerMalformed || count > int64(limits.Arguments):
		return 0, ProtocolError("invalid multibulk length")
	case limits.Unauthenticated && count > maxUnauthenticatedArguments:
		return 0, ProtocolError("unauthenticated multibulk length")
	case count <= 0:
		return next, nil
	}
	s.offset, s.remaining = next, int(count)
	end, wellFormed, err := s.scanArguments(data, limits, r)
	if end == 0 {
		return 0, err
	}
	r.Frame = data[:end]
	if !wellFormed || data[next-1] != '\n' {
		*r = *NewRequest(r.Args...)
	}
	return end, nil
}

// scanArguments goes on from s.offset, collecting into r unless it is nil.
// Redis skips terminators unread; wellFormed says whether they were all CRLF.
func (s *RequestScanner) scanArguments(data []byte, limits *Limits, r *Request) (end int, wellFormed bool, err error) {
	wellFormed = true
	for ; s.remaining > 0; s.remaining-- {
		size, start, state := scanHeader(data, s.offset)
		switch {
		case state == headerIncomplete:
			return 0, false, nil
		case state == headerTooLong:
			return 0, false, ProtocolError("too big bulk count string")
		case data[s.offset] != '$':
			return 0, false, ProtocolError("expected '$', got '" + string(data[s.offset:s.offset+1]) + "'")
		case limits.ChecksCRLF && data[start-1] != '\n':
			return 0, false, errBadCRLF
		case state == headerMalformed || size < 0 || size > limits.ArgumentSize:
			return 0, false, ProtocolError("invalid bulk length")
		case limits.Unauthenticated && size > MaxUnauthenticatedArgumentSize:
			return 0, false, ProtocolError("unauthenticated bulk length")
		case size > int64(len(data)-start-len(crlf)):
			return 0, false, nil
		}
		stop := start + int(size)
		if data[start-1] != '\n' || data[stop] != '\r' || data[stop+1] != '\n' {
			if wellFormed = false; limits.ChecksCRLF {
				return 0, false, errBadCRLF
			}
		}
		if r != nil {
			r.Args = append(r.Args, data[start:stop])
		}
		s.offset = stop + len(crlf)
	}
	return s.offset, wellFormed, nil
}

type headerState uint8

const (
	headerValid headerState = iota
	headerIncomplete
	headerMalformed
	headerTooLong
)

// scanHeader reads the number after the type byte at data[at], and returns
// where the line after it starts.
func scanHeader(data []byte, at int) (number int64, next int, state headerState) {
	const quickDigits = 9
	first := at + 1
	i := first
	for ; i < len(data) && i < first+quickDigits && data[i]-'0' <= 9; i++ {
		number = number*10 + int64(data[i]-'0')
	}
	if i > first && i+1 < len(data) && data[i] == '\r' && data[at] > '\r' && (data[first] != '0' || i == first+1) {
		return number, i + len(crlf), headerValid
	}
	return scanUnusualHeader(data, at)
}

func scanUnusualHeader(data []byte, at int) (number int64, next int, state headerState) {
	line := data[at:]
	length := indexInCString(line, '\r')
	switch {
	case length < 0 && len(line) > maxLine:
		return 0, 0, headerTooLong
	case length < 0 || length+len(crlf) > len(line):
		return 0, 0, headerIncomplete
	}
	number, ok := ParseInt(line[min(1, length):length])
	if !ok {
		return 0, at + length + len(crlf), headerMalformed
	}
	return number, at + length + len(crlf), headerValid
}

// indexInCString searches as Redis does, giving up at a NUL.
func indexInCString(text []byte, wanted byte) int {
	i := bytes.IndexByte(text, wanted)
	if i < 0 || bytes.IndexByte(text[:i], 0) >= 0 {
		return -1
	}
	return i
}

// ParseInt reads an integer as strictly as Redis: no plus sign, spaces or
// leading zeros.
func ParseInt(text []byte) (int64, bool) {
	digits, negative := bytes.CutPrefix(text, []byte("-"))
	const maxDigits = 19
	if len(digits) == 0 || len(digits) > maxDigits || digits[0] == '0' && len(text) > 1 {
		return 0, false
	}
	var magnitude uint64
	for _, c := range digits {
		if c-'0' > 9 {
			return 0, false
		}
		magnitude = magnitude*10 + uint64(c-'0')
	}
	if negative {
		return -int64(magnitude), magnitude <= -math.MinInt64
	}
	return int64(magnitude), magnitude <= math.MaxInt64
}

// Is reports whether arg is the given upper-case word, in any letter case.
func Is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, c := range arg {
		if 'a' <= c && c <= 'z' {
			c -= 'a' - 'A'
		}
		if c != word[i] {
			return false
		}
	}
	return true
}

// KeyCommand builds a command whose first argument is its key.
func KeyCommand(name string, key []byte, rest ...[]byte) *Request {
	return NewRequest(append([][]byte{[]byte(name), key}, rest...)...)
}

// KeysCommand builds a command whose arguments are all keys.
func KeysCommand(name string, keys []string) *Request {
	return Command(append([]string{name}, keys...)...)
}

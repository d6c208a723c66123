package harness

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// This file shares no code with the proxy, so that a fault there cannot hide itself.

// Reply is one RESP message.
type Reply struct {
	Raw   string  // the exact bytes, with any attribute before them
	Kind  byte    // the type byte, such as '$', '-' or '>'
	Text  string  // a scalar's content
	Elems []Reply // an aggregate's elements; a map's keys and values alternate
	Null  bool    // in any of its three spellings
}

// String quotes the reply's bytes, shortened if they are many.
func (r Reply) String() string { return excerpt(r.Raw) }

// IsError reports whether the reply is an error.
func (r Reply) IsError() bool { return r.Kind == '-' || r.Kind == '!' }

// Int is the number in Text, or -1 if there is none.
func (r Reply) Int() int {
	n, err := strconv.Atoi(r.Text)
	if err != nil {
		return -1
	}
	return n
}

// Texts lists the Text of each element.
func (r Reply) Texts() []string {
	texts := make([]string, len(r.Elems))
	for i, elem := range r.Elems {
		texts[i] = elem.Text
	}
	return texts
}

// Field is the value after name in a map, or in the flat array that stands for
// one in RESP2. It is the zero Reply if name is absent.
func (r Reply) Field(name string) Reply {
	for pair := range slices.Chunk(r.Elems, 2) {
		if len(pair) == 2 && pair[0].Text == name {
			return pair[1]
		}
	}
	return Reply{}
}

// sorted is Raw with the elements, taken group at a time, in byte order.
func (r Reply) sorted(group int) string {
	if len(r.Elems) == 0 {
		return r.Raw
	}
	if r.Kind == '%' {
		group = 2
	}
	var groups []string
	for elems := range slices.Chunk(r.Elems, group) {
		groups = append(groups, joinRaw(elems))
	}
	slices.Sort(groups)
	body := strings.Join(groups, "")
	return r.Raw[:len(r.Raw)-len(body)] + body
}

func joinRaw(replies []Reply) string {
	var raw strings.Builder
	for _, r := range replies {
		raw.WriteString(r.Raw)
	}
	return raw.String()
}

func readReply(in *bufio.Reader) (Reply, error) {
	line, err := in.ReadString('\n')
	if err != nil {
		return Reply{Raw: line}, err
	}
	if len(line) < 3 || !strings.HasSuffix(line, "\r\n") {
		return Reply{Raw: line}, fmt.Errorf("malformed line %s", excerpt(line))
	}
	r := Reply{Raw: line, Kind: line[0], Null: line[0] == '_'}
	header := line[1 : len(line)-2]
	if strings.IndexByte("+-:_,#(", r.Kind) >= 0 {
		r.Text = header
		return r, nil
	}
	size, err := strconv.Atoi(header)
	switch {
	case line == "$-1\r\n" || line == "*-1\r\n":
		r.Null = true
		return r, nil
	case err != nil || size < 0:
		return r, fmt.Errorf("malformed header %s", excerpt(line))
	}
	switch r.Kind {
	case '$', '=', '!':
		return readBlob(in, r, size)
	case '*', '~', '>':
		return readElems(in, r, size)
	case '%':
		return readElems(in, r, 2*size)
	case '|':
		if r, err = readElems(in, r, 2*size); err != nil {
			return r, err
		}
		next, err := readReply(in)
		next.Raw = r.Raw + next.Raw
		return next, err
	}
	return r, fmt.Errorf("unknown type in %s", excerpt(line))
}

func readBlob(in *bufio.Reader, r Reply, size int) (Reply, error) {
	body := make([]byte, size+2)
	n, err := io.ReadFull(in, body)
	start := len(r.Raw)
	r.Raw += string(body[:n])
	if err != nil {
		return r, err
	}
	if !strings.HasSuffix(r.Raw, "\r\n") {
		return r, fmt.Errorf("no CRLF after %d bytes", size)
	}
	r.Text = r.Raw[start : start+size]
	return r, nil
}

func readElems(in *bufio.Reader, r Reply, count int) (_ Reply, err error) {
	for len(r.Elems) < count && err == nil {
		var elem Reply
		elem, err = readReply(in)
		r.Elems = append(r.Elems, elem)
	}
	r.Raw += joinRaw(r.Elems)
	return r, err
}

// Bulk encodes a bulk string.
func Bulk(text string) string { return "$" + strconv.Itoa(len(text)) + "\r\n" + text + "\r\n" }

// Integer encodes an integer.
func Integer(n int) string { return ":" + strconv.Itoa(n) + "\r\n" }

// Array encodes an array of bulk strings, which is also how a command is sent.
func Array(texts ...string) string {
	var raw strings.Builder
	raw.WriteString("*" + strconv.Itoa(len(texts)) + "\r\n")
	for _, text := range texts {
		raw.WriteString(Bulk(text))
	}
	return raw.String()
}

// Split cuts a command line into arguments at spaces. An argument that starts
// with a single quote is literal up to the next one; one that starts with a
// double quote is a Go string, so "\x00" and "\r\n" work. Split panics on an
// unclosed quote, which is a mistake in the test.
func Split(line string) []string {
	var args []string
	for rest := strings.TrimLeft(line, " "); rest != ""; rest = strings.TrimLeft(rest, " ") {
		var arg string
		closed := true
		switch rest[0] {
		case '\'':
			arg, rest, closed = strings.Cut(rest[1:], "'")
		case '"':
			quoted, err := strconv.QuotedPrefix(rest)
			arg, _ = strconv.Unquote(quoted)
			rest, closed = rest[len(quoted):], err == nil
		default:
			arg, rest, _ = strings.Cut(rest, " ")
		}
		if !closed {
			panic("bad quoting in " + excerpt(line))
		}
		args = append(args, arg)
	}
	return args
}

func excerpt(text string) string {
	const limit = 600
	if len(text) > limit {
		return fmt.Sprintf("%q… (%d bytes)", text[:limit], len(text))
	}
	return strconv.Quote(text)
}

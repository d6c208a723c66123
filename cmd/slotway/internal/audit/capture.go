package audit

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"github.com/slotway/slotway/internal/command"
)

var gzipMagic = []byte{0x1f, 0x8b}

// Capture audits saved MONITOR output, plain or gzipped. It skips other lines,
// and tells notes about MONITOR lines that it cannot read.
func Capture(capture io.Reader, notes io.Writer) (*Report, error) {
	lines := bufio.NewReader(capture)
	if start, _ := lines.Peek(len(gzipMagic)); bytes.Equal(start, gzipMagic) {
		unzipped, err := gzip.NewReader(lines)
		if err != nil {
			return nil, err
		}
		lines = bufio.NewReader(unzipped)
	}
	a := newAuditor(command.Builtin())
	damage, err := a.read(lines)
	if err != nil {
		return nil, err
	}
	if damage.lines > 0 {
		fmt.Fprintf(notes, "Skipped %s cut short or altered, the first at line %d.\n", plural(damage.lines, "MONITOR line"), damage.first)
	}
	if a.commands.Load() == 0 {
		return nil, errors.New("no MONITOR lines found; record some with: redis-cli monitor > capture.txt")
	}
	return a.report(), nil
}

// damage counts the lines that began as MONITOR output but could not be read.
type damage struct{ lines, first int }

// read audits every line, of any length, until the input ends or fails.
func (a *auditor) read(lines *bufio.Reader) (d damage, err error) {
	for number := 1; err == nil; {
		var chunk []byte
		chunk, err = lines.ReadBytes('\n')
		for line := range bytes.SplitSeq(bytes.TrimRight(toASCII(chunk), "\r\n"), []byte{'\r'}) {
			switch c, err := parseLine(line); {
			case err == nil:
				a.observe(c)
			case errors.Is(err, errDamaged):
				if d.lines++; d.lines == 1 {
					d.first = number
				}
			}
			number++
		}
	}
	if errors.Is(err, io.EOF) {
		return d, nil
	}
	return d, err
}

// toASCII undoes UTF-16 and UTF-32. MONITOR escapes every byte that is not
// printable ASCII, so those encodings only add zeros. Unlike a decoder chosen by
// the byte-order mark, this also reads a file that PowerShell's >> has appended to.
func toASCII(text []byte) []byte {
	if bytes.IndexByte(text, 0) < 0 {
		return text
	}
	return bytes.ReplaceAll(text, []byte{0}, nil)
}

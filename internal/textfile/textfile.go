// Package textfile reads the files that people write, however they were saved.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\ufeff"

// Decode turns a UTF-16 or UTF-32 file into UTF-8, and drops a byte-order
// mark. It leaves other bytes as they are.
func Decode(content []byte) (string, error) {
	if wide := wideEncoding(content); wide != nil {
		decoded, err := wide.NewDecoder().Bytes(content)
		if err != nil || bytes.ContainsRune(decoded, '\ufffd') {
			return "", errors.New("the file starts as UTF-16 or UTF-32 but is damaged; save it as UTF-8")
		}
		content = decoded
	}
	return strings.TrimLeft(string(content), byteOrderMark), nil
}

// wideEncoding follows YAML's rule: a byte-order mark, or else the zero bytes
// of a first character that is ASCII.
func wideEncoding(content []byte) encoding.Encoding {
	has := func(offset int, want string) bool {
		return len(content) >= offset && bytes.HasPrefix(content[offset:], []byte(want))
	}
	switch {
	case has(0, "\x00\x00\xfe\xff"), has(0, "\x00\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case has(0, "\xff\xfe\x00\x00"), has(1, "\x00\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case has(0, "\xfe\xff"), has(0, "\x00"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case has(0, "\xff\xfe"), has(1, "\x00"):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}

// TrimLineEnd drops the line break that editors and echo leave after a secret.
func TrimLineEnd(text string) string { return strings.TrimRight(text, "\r\n") }

// ReadSecret returns a file's text, without its last line break.
func ReadSecret(path string) (string, error) {
	content, err := os.ReadFile(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err // the path may be the secret itself, put in the wrong setting
	}
	if err != nil {
		return "", fmt.Errorf("cannot read the file: %w", err)
	}
	text, err := Decode(content)
	if err != nil {
		return "", err
	}
	if text = TrimLineEnd(text); text == "" {
		return "", errors.New("the file is empty")
	}
	return text, nil
}

package logging

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/hashicorp/go-hclog"
)

// maxText bounds a message or a value. It leaves room for a stack trace.
const maxText = 8 << 10

// safeArgs returns args as values that are bounded, share no memory with the
// caller, and cannot break out of their field.
func (l *Logger) safeArgs(args []any) []any {
	safe := make([]any, 0, len(args)+1)
	for ; len(args) >= 2; args = args[2:] {
		safe = append(safe, l.safeText(fmt.Sprint(args[0])), l.safeValue(args[1]))
	}
	if len(args) == 1 {
		safe = append(safe, hclog.MissingKey, l.safeValue(args[0]))
	}
	return safe
}

func (l *Logger) safeValue(value any) any {
	var text string
	switch v := value.(type) {
	case nil, bool, int, int8, int16, int32, int64, uint, uint8, uint16, uint32, uint64:
		return v
	case string:
		text = v
	case []byte:
		text = string(v[:min(len(v), maxText+1)])
	case hclog.Format:
		text = fmt.Sprintf(fmt.Sprint(v[0]), v[1:]...)
	default:
		text = fmt.Sprint(v)
	}
	// hclog spreads a value with a line break over several lines, and does not
	// escape a backslash before a quote.
	if text = clip(text); !l.json && (!printable(text) || strings.Contains(text, `\`)) {
		return hclog.Quote(text)
	}
	return text
}

// safeText is for messages, names and keys, which hclog's text format writes raw.
func (l *Logger) safeText(text string) string {
	if text = clip(text); l.json || printable(text) {
		return text
	}
	return strconv.Quote(text)
}

func clip(text string) string {
	if len(text) > maxText {
		return text[:maxText] + "..."
	}
	return strings.Clone(text)
}

func printable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) })
}

package router_test

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/resp"
)

// separator stands between the commands or replies of one line.
const separator = " | "

var null = resp.RESP2.Null()

// words is a command and its arguments.
type words []string

func parseWords(text string) words {
	w := strings.Fields(text)
	for i, word := range w {
		var kilobytes int
		if _, err := fmt.Sscanf(word, "<%dKB>", &kilobytes); err == nil {
			w[i] = strings.Repeat("x", kilobytes<<10)
		}
	}
	return w
}

func (w words) String() string {
	shown := make([]string, len(w))
	for i, word := range w {
		if shown[i] = word; len(word) >= 1<<10 {
			shown[i] = fmt.Sprintf("<%gKB>", float64(len(word))/(1<<10))
		}
	}
	return strings.Join(shown, " ")
}

func joinAll(commands []words) string {
	shown := make([]string, len(commands))
	for i, command := range commands {
		shown[i] = command.String()
	}
	return strings.Join(shown, separator)
}

// parseReply undoes showReply. It gives nil for other text. An inner array can have one element only.
func parseReply(text string) resp.Reply {
	switch {
	case text == "nil":
		return null
	case len(text) < 2:
	case strings.ContainsAny(text[:1], "+-:"):
		return resp.Reply(text + "\r\n")
	case text[0] == '"':
		if value, err := strconv.Unquote(text); err == nil {
			return resp.Bulk(value)
		}
	case text[0] == '[' && text[len(text)-1] == ']':
		var elements []resp.Reply
		for each := range strings.SplitSeq(text[1:len(text)-1], ", ") {
			element := parseReply(each)
			if element == nil {
				return nil
			}
			elements = append(elements, element)
		}
		return resp.Array(elements...)
	}
	return nil
}

func showReply(reply resp.Reply) string {
	switch {
	case string(reply) == string(null):
		return "nil"
	case reply.Kind() == '$':
		return strconv.Quote(string(reply.Text()))
	case reply.Kind() == '*' && !reply.IsNull():
		var shown []string
		for _, element := range reply.Elements() {
			shown = append(shown, showReply(element))
		}
		return "[" + strings.Join(shown, ", ") + "]"
	}
	return strings.TrimSuffix(string(reply), "\r\n")
}

package resp

import (
	"bytes"
	"encoding/hex"
)

// scanInline reads a command typed as one line of words.
func scanInline(data []byte, limits *Limits, r *Request) (int, error) {
	end := indexInCString(data, '\n')
	if end < 0 {
		if len(data) > maxLine {
			return 0, ProtocolError("too big inline request")
		}
		return 0, nil
	}
	words, ok := splitWords(bytes.TrimSuffix(data[:end], []byte("\r")), limits.JoinsQuotedWords)
	if !ok {
		return 0, ProtocolError("unbalanced quotes in request")
	}
	if len(words) > limits.Arguments {
		return 0, ProtocolError("invalid multibulk length")
	}
	for _, word := range words {
		if int64(len(word)) > limits.ArgumentSize {
			return 0, ProtocolError("invalid bulk length")
		}
	}
	if len(words) > 0 {
		*r = *NewRequest(words...)
	}
	return end + 1, nil
}

const spaces = " \t\n\v\f\r"

func splitWords(line []byte, joinsQuoted bool) (words [][]byte, ok bool) {
	for {
		if line = bytes.TrimLeft(line, spaces); len(line) == 0 {
			return words, true
		}
		var word []byte
		if word, line, ok = cutWord(line, joinsQuoted); !ok {
			return nil, false
		}
		words = append(words, word)
	}
}

// cutWord lets a quote open in the middle of a word. Unless joinsQuoted, its close must end the word.
func cutWord(line []byte, joinsQuoted bool) (word, rest []byte, ok bool) {
	for {
		plain := bytes.IndexAny(line, " \t\r\"'")
		if plain < 0 {
			return append(word, line...), nil, true
		}
		if word, line = append(word, line[:plain]...), line[plain:]; line[0] != '"' && line[0] != '\'' {
			return word, line, true
		}
		if word, line, ok = appendQuoted(word, line); !ok || !joinsQuoted {
			return word, line, ok && (len(line) == 0 || bytes.ContainsAny(line[:1], spaces))
		}
	}
}

// appendQuoted decodes the quoted text that line starts with.
func appendQuoted(word, line []byte) (_, rest []byte, ok bool) {
	quote := line[0]
	for line = line[1:]; len(line) > 0; {
		c, width := line[0], 1
		switch {
		case c == quote:
			return word, line[1:], true
		case c != '\\' || len(line) == 1:
		case quote == '"':
			c, width = unescape(line)
		case line[1] == '\'':
			c, width = '\'', 2
		}
		word, line = append(word, c), line[width:]
	}
	return nil, nil, false
}

func unescape(escape []byte) (c byte, width int) {
	if len(escape) >= 4 && escape[1] == 'x' {
		var decoded [1]byte
		if _, err := hex.Decode(decoded[:], escape[2:4]); err == nil {
			return decoded[0], 4
		}
	}
	if i := bytes.IndexByte([]byte("nrtba"), escape[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return escape[1], 2
}

// Package glob matches names against patterns as Redis does, quirks included.
package glob

import "strings"

// Match reports whether pattern covers all of name. As in Redis, an empty name
// matches only an empty pattern. It takes at most len(pattern)*len(name) steps.
func Match(pattern, name string) bool {
	if name == "" {
		return pattern == ""
	}
	var afterStar, swallowing string // where to resume if the last star must take more
	for name != "" {
		if pattern != "" && pattern[0] == '*' {
			pattern = pattern[1:]
			if pattern == "" {
				return true
			}
			afterStar, swallowing = pattern, name
			continue
		}
		if rest, ok := matchByte(pattern, name[0]); ok {
			pattern, name = rest, name[1:]
			continue
		}
		if swallowing == "" {
			return false
		}
		swallowing = swallowing[1:]
		pattern, name = afterStar, swallowing
	}
	for pattern != "" && pattern[0] == '*' {
		pattern = pattern[1:]
	}
	return pattern == ""
}

// MayStartWith reports whether some name that starts with prefix could match
// pattern. It may err towards true.
func MayStartWith(pattern, prefix string) bool {
	for i := range len(prefix) {
		if pattern != "" && pattern[0] == '*' {
			return true
		}
		var ok bool
		if pattern, ok = matchByte(pattern, prefix[i]); !ok {
			return false
		}
	}
	return true
}

// matchByte tests c against the pattern's first element, which is not a star.
func matchByte(pattern string, c byte) (rest string, ok bool) {
	switch {
	case pattern == "":
		return "", false
	case pattern[0] == '?':
		return pattern[1:], true
	case pattern[0] == '[':
		return matchClass(pattern[1:], c)
	case pattern[0] == '\\' && len(pattern) > 1:
		return pattern[2:], pattern[1] == c
	}
	return pattern[1:], pattern[0] == c
}

// matchClass reads a class from after its bracket. It need not be closed.
func matchClass(class string, c byte) (rest string, ok bool) {
	negated := class != "" && class[0] == '^'
	if negated {
		class = class[1:]
	}
	for class != "" {
		switch {
		case class[0] == '\\' && len(class) > 1:
			ok, class = ok || class[1] == c, class[2:]
		case class[0] == ']':
			return class[1:], ok != negated
		case len(class) > 2 && class[1] == '-':
			// Redis compares C chars, which are signed on x86.
			from, to := int8(class[0]), int8(class[2])
			ok, class = ok || min(from, to) <= int8(c) && int8(c) <= max(from, to), class[3:]
		default:
			ok, class = ok || class[0] == c, class[1:]
		}
	}
	return "", ok != negated
}

// Quote returns the pattern that matches only text.
func Quote(text string) string { return specials.Replace(text) }

var specials = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`)

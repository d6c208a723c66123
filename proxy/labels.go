package proxy

import (
	"slices"

	"github.com/slotway/slotway/internal/resp"
)

// clientLabels is what a client has said of itself.
type clientLabels struct{ name, libraryName, libraryVersion string }

var badClientName = resp.Error("ERR Client names cannot contain spaces, newlines or special characters.")

// isLabel allows only what keeps CLIENT LIST's format intact.
func isLabel(text []byte) bool {
	return !slices.ContainsFunc(text, func(c byte) bool { return c < '!' || c > '~' })
}

func (s *session) clientID([][]byte) resp.Reply { return resp.Int(s.id) }

func (s *session) getName([][]byte) resp.Reply {
	if s.labels.name == "" {
		return s.protocol.Null()
	}
	return resp.Bulk(s.labels.name)
}

func (s *session) setName(args [][]byte) resp.Reply {
	if !isLabel(args[2]) {
		return badClientName
	}
	s.labels.name = string(args[2])
	return resp.OK
}

func (s *session) setInfo(args [][]byte) resp.Reply {
	attribute, value := args[2], args[3]
	var label *string
	switch {
	case resp.Is(attribute, "LIB-NAME"):
		label = &s.labels.libraryName
	case resp.Is(attribute, "LIB-VER"):
		label = &s.labels.libraryVersion
	default:
		return resp.Errorf("ERR Unrecognized option '%s'", attribute)
	}
	if !isLabel(value) {
		return resp.Errorf("ERR %s cannot contain spaces, newlines or special characters.", attribute)
	}
	*label = string(value)
	return resp.OK
}

// Package combine computes, from the values of their keys, the replies of
// Redis's read-only commands over several keys. It does no I/O, and any
// goroutine may call it.
package combine

import "github.com/slotway/slotway/internal/resp"

// SyntaxError is Redis's reply to an option that it does not know.
var SyntaxError = resp.Error("ERR syntax error")

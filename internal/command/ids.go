package command

import "sync"

// ids outlives any one Table, so counters indexed by Spec.ID survive a reload.
var ids = struct {
	sync.RWMutex
	byName map[string]int
	names  []string
}{byName: map[string]int{}}

func idOf(name string) int {
	ids.Lock()
	defer ids.Unlock()
	id, known := ids.byName[name]
	if !known {
		id = len(ids.names)
		ids.byName[name] = id
		ids.names = append(ids.names, name)
	}
	return id
}

// Name returns the name of the command with this Spec.ID, or "" if there is none.
func Name(id int) string {
	ids.RLock()
	defer ids.RUnlock()
	if id < 0 || id >= len(ids.names) {
		return ""
	}
	return ids.names[id]
}

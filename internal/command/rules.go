package command

import "strings"

// rule is the handling chosen for a command whose description does not settle it.
// A command with one key, which reads or writes it and returns, needs none.
type rule struct {
	shape      Shape
	cross      Cross
	merge      Merge
	reason     string
	readOnly   bool // though the server does not flag it so
	cursor     bool
	setsPairs  bool
	masterOnly bool // reads or sets something that each node keeps for itself
}

// rules maps names, separated by spaces, to their rule. "cluster|*" stands for
// the subcommands that no other name covers.
type rules map[string]rule

var overlay = ByName(connectionRules, crossSlotRules, keyspaceRules, moduleRules, pubSubRules, scriptRules, serverRules)

var (
	handled     = rule{shape: Handled}
	handledRead = rule{shape: Handled, readOnly: true}
	anyNode     = rule{shape: AnyNode, readOnly: true}
)

func refused(reason string) rule { return rule{shape: Refused, reason: reason} }

// ByName spreads each value over the names in its key.
func ByName[M ~map[string]V, V any](groups ...M) map[string]V {
	spread := map[string]V{}
	for _, group := range groups {
		for names, v := range group {
			for name := range strings.FieldsSeq(names) {
				if _, taken := spread[name]; taken {
					panic("command: two entries for " + name)
				}
				spread[name] = v
			}
		}
	}
	return spread
}

func newSpec(d description) *Spec {
	name := strings.ToLower(d.Name)
	s := &Spec{
		ID:        idOf(name),
		Name:      name,
		Write:     d.has(flagWrite),
		Module:    d.has(flagModule),
		NoAuth:    d.has(flagNoAuth),
		NoMulti:   d.has(flagNoMulti),
		Container: len(d.Subcommands) > 0,
		arity:     d.Arity,
		timeout:   timeouts[name],

		mostArguments: mostArguments[name],
	}
	hasKeys := s.locateKeys(d.Keys)
	r, found := ruleFor(s)
	if !found {
		r = inferRule(d, hasKeys)
		s.unreviewed = r.shape != Keyed || s.onlyKey == noOnlyKey || !s.Write && !d.has(flagReadOnly)
	}
	s.Shape, s.Cross, s.Merge, s.Reason = r.shape, r.cross, r.merge, r.reason
	s.Cursor, s.SetsPairs = r.cursor, r.setsPairs
	s.ReadOnly = r.readOnly || d.has(flagReadOnly) && !s.Write
	s.Replica = s.ReadOnly && !r.masterOnly && (s.Shape == Keyed || s.Shape == Blocking)
	return s
}

func ruleFor(s *Spec) (r rule, found bool) {
	if r, found = overlay[s.Name]; found {
		return r, true
	}
	container, word, _ := strings.Cut(s.Name, "|")
	if word == "help" || s.Container && !s.Accepts(1) {
		return anyNode, true // help, or only ever an arity error
	}
	r, found = overlay[container+"|*"]
	return r, found
}

// inferRule handles a command from its description alone. The server's routing
// tips are ignored, because following them would break MSETNX and CLIENT SETNAME.
func inferRule(d description, hasKeys bool) rule {
	switch {
	case hasKeys && d.has(flagBlocking):
		return rule{shape: Blocking, masterOnly: true}
	case hasKeys:
		// BF.SCANDUMP and the like may give out cursors that only one node understands.
		return rule{shape: Keyed, masterOnly: strings.Contains(strings.ToLower(d.Name), "scan")}
	case d.has(flagMovableKeys):
		return refused("the server does not say which of its arguments are keys")
	case spreadsItself(d.Name) && !d.has(flagAdmin):
		return rule{shape: AnyNode}
	case d.has(flagReadOnly) && !d.has(flagWrite) && !d.has(flagAdmin) && !d.has(flagBlocking):
		return anyNode
	}
	return refused("it has no key and is not a plain read, so there is no telling which nodes should run it; send it to those that should")
}

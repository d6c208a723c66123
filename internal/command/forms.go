package command

// Blocks is Wait without the place of the time-out.
func (s *Spec) Blocks(args [][]byte) bool {
	_, blocks := s.Wait(args)
	return blocks
}

// HasPatterns reports a SORT whose BY or GET may name keys in any slot.
func (s *Spec) HasPatterns(args [][]byte) bool {
	return s.Cross != CrossNever && len(s.Patterns(args, nil)) > 0
}

// HidesKeys reports a JSON.MGET of several documents. RedisJSON declares only the
// first key, so a node does not redirect for the others, and calls one missing
// that lives elsewhere or has just migrated.
func (s *Spec) HidesKeys(args [][]byte) bool {
	return s.Cross == CrossCombine && len(args) > 3 && s.Name == "json.mget"
}

// Splittable leaves out an MSET with a value missing, for a node to reject whole.
func (s *Spec) Splittable(args [][]byte) bool {
	return s.Cross == CrossSplit && (s.Merge != MergeSame || len(args)%2 == 1)
}

// KeysAndOptions returns the keys of a command that has some, and the arguments after the last.
func (s *Spec) KeysAndOptions(args [][]byte) (keys, options [][]byte) {
	indexes := s.Keys(args, nil)
	for _, i := range indexes {
		keys = append(keys, args[i])
	}
	return keys, args[indexes[len(indexes)-1]+1:]
}

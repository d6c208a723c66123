package combine

import (
	"cmp"
	"slices"

	"github.com/slotway/slotway/internal/resp"
)

// maxIntset is the default size up to which Redis keeps a set of integers in order.
const maxIntset = 512

// Sets is SUNION, SINTER or SDIFF, given the SMEMBERS of each key.
func Sets(operation Operation, sets []resp.Reply, protocol resp.Protocol) resp.Reply {
	members := combineSets(operation, sets)
	if operation != Intersection {
		orderIntegers(members)
	}
	elements := make([]resp.Reply, len(members))
	for i, member := range members {
		elements[i] = resp.Bulk(member)
	}
	return protocol.Set(elements...)
}

// SetsInCommon is SINTERCARD.
func SetsInCommon(sets []resp.Reply, limit int64) resp.Reply {
	return cardinality(len(combineSets(Intersection, sets)), limit)
}

// combineSets lists members in the order in which Redis comes across them.
func combineSets(operation Operation, sets []resp.Reply) [][]byte {
	seen := map[string]int{} // in how many sets
	count := func(set resp.Reply) (fresh [][]byte) {
		for member := range Scalars(set) {
			if seen[string(member)]++; seen[string(member)] == 1 {
				fresh = append(fresh, member)
			}
		}
		return fresh
	}
	if operation == Intersection {
		sets = bySize(sets, length)
	}
	members := count(sets[0])
	for _, set := range sets[1:] {
		if operation == Union {
			members = append(members, count(set)...)
			continue
		}
		for member := range Scalars(set) {
			if seen[string(member)] > 0 {
				seen[string(member)]++
			}
		}
	}
	return slices.DeleteFunc(members, func(member []byte) bool {
		times := seen[string(member)]
		return operation == Intersection && times < len(sets) || operation == Difference && times > 1
	})
}

// length reads an aggregate's header.
func length(collection resp.Reply) int {
	header := collection[:len(collection)-len(collection.Children())]
	count, _ := resp.ParseInt(header[1 : len(header)-len("\r\n")])
	return int(count)
}

func bySize[T any](inputs []T, size func(T) int) []T {
	return slices.SortedStableFunc(slices.Values(inputs), func(a, b T) int { return cmp.Compare(size(a), size(b)) })
}

// orderIntegers sorts what Redis would hold in an intset.
func orderIntegers(members [][]byte) {
	notInteger := func(member []byte) bool { _, valid := resp.ParseInt(member); return !valid }
	if len(members) > maxIntset || slices.ContainsFunc(members, notInteger) {
		return
	}
	slices.SortFunc(members, func(a, b []byte) int {
		x, _ := resp.ParseInt(a)
		y, _ := resp.ParseInt(b)
		return cmp.Compare(x, y)
	})
}

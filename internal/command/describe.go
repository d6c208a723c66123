package command

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// description is what routing needs from one entry of the COMMAND reply.
type description struct {
	Name        string        `json:"name"`
	Arity       int           `json:"arity"`
	Flags       []string      `json:"flags,omitempty"`
	Keys        []keySpec     `json:"keys,omitempty"`
	Subcommands []description `json:"subcommands,omitempty"`
}

// The flags that matter here.
const (
	flagAdmin       = "admin"
	flagBlocking    = "blocking"
	flagModule      = "module"
	flagMovableKeys = "movablekeys"
	flagNoAuth      = "no_auth"
	flagNoMulti     = "no_multi"
	flagReadOnly    = "readonly"
	flagWrite       = "write"
)

var keptFlags = []string{flagAdmin, flagBlocking, flagModule, flagMovableKeys, flagNoAuth, flagNoMulti, flagReadOnly, flagWrite}

func (d description) has(flag string) bool { return slices.Contains(d.Flags, flag) }

// The fields of an entry. Redis 6.2 stops before fieldTips.
const (
	fieldName = iota
	fieldArity
	fieldFlags
	fieldFirstKey
	fieldLastKey
	fieldKeyStep
	fieldCategories
	fieldTips
	fieldKeySpecs
	fieldSubcommands
)

// describe asks for the raw reply, because go-redis's parsed form drops key specs and subcommands.
func describe(ctx context.Context, client *redis.Client) ([]description, error) {
	reply, err := client.Do(ctx, "COMMAND").Result()
	if err != nil {
		return nil, fmt.Errorf("COMMAND: %w", err)
	}
	described, err := parseEntries(value{reply})
	if err == nil && len(described) == 0 {
		err = errors.New("COMMAND lists no commands")
	}
	return described, err
}

func parseEntries(entries value) ([]description, error) {
	var described []description
	for _, entry := range entries.list() {
		d, err := parseEntry(entry)
		if err != nil {
			return nil, err
		}
		described = append(described, d)
	}
	slices.SortFunc(described, func(a, b description) int { return strings.Compare(a.Name, b.Name) })
	return described, nil
}

func parseEntry(entry value) (d description, err error) {
	d = description{Name: entry.at(fieldName).text(), Arity: entry.at(fieldArity).number()}
	if d.Name == "" || len(entry.list()) <= fieldKeyStep {
		return d, fmt.Errorf("COMMAND has a malformed entry: %.100v", entry.raw)
	}
	if d.Arity == 0 {
		d.Arity = -1 // a module command that checks for itself
	}
	for _, flag := range entry.at(fieldFlags).list() {
		if slices.Contains(keptFlags, flag.text()) {
			d.Flags = append(d.Flags, flag.text())
		}
	}
	d.Keys = parseKeys(entry, d.has(flagMovableKeys))
	d.Subcommands, err = parseEntries(entry.at(fieldSubcommands))
	return d, err
}

// parseKeys prefers the first, last and step fields unless the keys move, as
// the server does when it picks a slot.
func parseKeys(entry value, movable bool) []keySpec {
	var fixed, specs []keySpec
	if first := entry.at(fieldFirstKey).number(); first > 0 {
		last := entry.at(fieldLastKey).number()
		if last > 0 {
			last -= first
		}
		fixed = []keySpec{{Start: first, Last: last, Step: max(1, entry.at(fieldKeyStep).number())}}
	}
	for _, raw := range entry.at(fieldKeySpecs).list() {
		if spec, usable := parseKeySpec(raw); usable {
			specs = append(specs, spec)
		}
	}
	if len(specs) == 0 || !movable && len(fixed) > 0 {
		return fixed
	}
	return specs
}

func parseKeySpec(raw value) (spec keySpec, usable bool) {
	begin, find := raw.field("begin_search"), raw.field("find_keys")
	switch how := begin.field("spec"); begin.field("type").text() {
	case "index":
		spec.Start = how.field("index").number()
	case "keyword":
		spec.Start, spec.Keyword = how.field("startfrom").number(), strings.ToLower(how.field("keyword").text())
	default:
		return spec, false
	}
	how := find.field("spec")
	spec.Step = max(1, how.field("keystep").number())
	switch find.field("type").text() {
	case "range":
		spec.Last, spec.Share = how.field("lastkey").number(), how.field("limit").number()
	case "keynum":
		spec.Counted, spec.CountAt, spec.FirstAt = true, how.field("keynumidx").number(), how.field("firstkey").number()
	default:
		return spec, false
	}
	return spec, true
}

// value is a reply as go-redis decodes it. What is absent or of another type reads as zero.
type value struct{ raw any }

func (v value) text() string {
	text, _ := v.raw.(string)
	return text
}

func (v value) number() int {
	number, _ := v.raw.(int64)
	return int(number)
}

func (v value) list() []value {
	raws, _ := v.raw.([]any)
	values := make([]value, len(raws))
	for i, raw := range raws {
		values[i] = value{raw}
	}
	return values
}

func (v value) at(i int) value {
	if raws, _ := v.raw.([]any); i < len(raws) {
		return value{raws[i]}
	}
	return value{}
}

// field reads a RESP3 map, or the flat array that stands for one in RESP2.
func (v value) field(name string) value {
	if fields, isMap := v.raw.(map[any]any); isMap {
		return value{fields[name]}
	}
	for i, key := range v.list() {
		if i%2 == 0 && key.text() == name {
			return v.at(i + 1)
		}
	}
	return value{}
}

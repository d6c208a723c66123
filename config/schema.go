package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// setting is a leaf of Config.
type setting struct {
	name  string // such as "backend.tls.ca_file"
	index []int  // for reflect.Value.FieldByIndex
	typ   reflect.Type
}

// schema lists every setting, in Config's order.
var schema = settingsOf(reflect.TypeFor[Config](), "", nil)

// secrets names the settings that are never shown. Each has a twin, its name
// plus fileSuffix, that names a file to read it from.
var secrets = []string{"backend.password", "auth.password", "observe.token"}

const fileSuffix = "_file"

func settingsOf(section reflect.Type, prefix string, path []int) []setting {
	var found []setting
	for field := range section.Fields() {
		name, index := prefix+field.Tag.Get("koanf"), slices.Concat(path, field.Index)
		if field.Type.Kind() == reflect.Struct {
			found = append(found, settingsOf(field.Type, name+".", index)...)
		} else {
			found = append(found, setting{name, index, field.Type})
		}
	}
	return found
}

func (s setting) in(c *Config) reflect.Value { return reflect.ValueOf(c).Elem().FieldByIndex(s.index) }
func (s setting) isList() bool               { return s.typ.Kind() == reflect.Slice }
func (s setting) isSecret() bool             { return slices.Contains(secrets, s.name) }

// The three spellings of a setting.
func (s setting) key() string  { return s.name }
func (s setting) flag() string { return "--" + strings.NewReplacer(".", "-", "_", "-").Replace(s.name) }
func (s setting) variable() string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(s.name, ".", "_"))
}

// spelling is one of setting.key, setting.flag and setting.variable.
type spelling func(setting) string

func (spell spelling) find(name string) (setting, bool) {
	for _, s := range schema {
		if spell(s) == name {
			return s, true
		}
	}
	return setting{}, false
}

// lookup is find with an error that suggests the nearest name.
func (spell spelling) lookup(name string) (setting, error) {
	if s, ok := spell.find(name); ok {
		return s, nil
	}
	names := make([]string, len(schema))
	for i, s := range schema {
		names[i] = spell(s)
	}
	return setting{}, fmt.Errorf("unknown setting %s%s", name, suggest(name, names))
}

func isSection(name string) bool {
	return slices.ContainsFunc(schema, func(s setting) bool { return strings.HasPrefix(s.name, name+".") })
}

// suggest words a hint naming the candidate that typed is a typo of, or else
// those that end alike, as a setting in the wrong section does. It may be empty.
func suggest(typed string, candidates []string) string {
	typed = bare(typed)
	var nearest, sameEnding []string
	least := max(2, len(typed)/4)
	for _, candidate := range candidates {
		name := bare(candidate)
		switch distance := levenshtein.ComputeDistance(typed, name); {
		case distance < least:
			least, nearest = distance, []string{candidate}
		case distance == least:
			nearest = append(nearest, candidate)
		}
		if strings.HasSuffix(name, "_"+typed) || strings.HasSuffix(typed, "_"+name) {
			sameEnding = append(sameEnding, candidate)
		}
	}
	if len(nearest) == 0 {
		nearest = sameEnding
	}
	if len(nearest) == 0 {
		return ""
	}
	return "; did you mean " + strings.Join(nearest, " or ") + "?"
}

// bare strips a name of what differs between its spellings.
func bare(name string) string {
	name = strings.TrimPrefix(strings.TrimPrefix(name, envPrefix), "--")
	return strings.NewReplacer(".", "_", "-", "_").Replace(strings.ToLower(name))
}

// Diff returns the names, such as "limits.clients", of the settings whose
// values differ between c and other, in Config's order.
func (c Config) Diff(other Config) []string {
	var names []string
	for _, s := range schema {
		a, b := s.in(&c), s.in(&other)
		bothEmpty := s.isList() && a.Len() == 0 && b.Len() == 0
		if !bothEmpty && !reflect.DeepEqual(a.Interface(), b.Interface()) {
			names = append(names, s.name)
		}
	}
	return names
}

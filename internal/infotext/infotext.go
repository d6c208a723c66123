// Package infotext reads, writes and adds up the text of INFO replies.
package infotext

import (
	"slices"
	"strings"
)

// Field is one line of a section.
type Field struct{ Name, Value string }

// Section is the fields under one heading.
type Section struct {
	Name   string
	Fields []Field
}

// Report is a whole reply.
type Report []Section

// Parse reads a reply's text, skipping any line that is not a heading or a field.
func Parse(text string) Report {
	var report Report
	for line := range strings.Lines(text) {
		line = strings.TrimRight(line, "\r\n")
		if heading, ok := strings.CutPrefix(line, "# "); ok {
			report = append(report, Section{Name: heading})
		} else if name, value, ok := strings.Cut(line, ":"); ok && len(report) > 0 {
			section := &report[len(report)-1]
			section.Fields = append(section.Fields, Field{name, value})
		}
	}
	return report
}

// Fields is Parse for looking fields up by name. It also takes those that have
// no heading, as in CLUSTER INFO.
func Fields(text string) map[string]string {
	fields := map[string]string{}
	for _, section := range Parse("# \n" + text) {
		for _, field := range section.Fields {
			fields[field.Name] = field.Value
		}
	}
	return fields
}

// Value is the named field's, or "".
func (r Report) Value(name string) string {
	for _, section := range r {
		if value := valueIn(section.Fields, name); value != "" {
			return value
		}
	}
	return ""
}

func valueIn(fields []Field, name string) string {
	if i := slices.IndexFunc(fields, func(f Field) bool { return f.Name == name }); i >= 0 {
		return fields[i].Value
	}
	return ""
}

func (r Report) String() string {
	var text strings.Builder
	for i, section := range r {
		if i > 0 {
			text.WriteString("\r\n")
		}
		text.WriteString("# " + section.Name + "\r\n")
		for _, field := range section.Fields {
			text.WriteString(field.Name + ":" + field.Value + "\r\n")
		}
	}
	return text.String()
}

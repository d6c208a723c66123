package config

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/slotway/slotway/internal/textfile"
)

// yamlFile walks a file's syntax tree, not its decoded values, so that a
// password such as 007 keeps its text and each setting knows its line.
type yamlFile struct {
	*loader
	path string
	env  []string
	seen map[string]int // the line of each setting so far
}

func (l *loader) readYAML(path string, env []string) {
	content, err := os.ReadFile(path)
	if err != nil {
		l.fail(origin{fromFile, "settings file"}, err)
		return
	}
	root, err := parseYAML(content)
	if err != nil {
		l.fail(origin{fromFile, path}, err)
		return
	}
	yamlFile{l, path, env, map[string]int{}}.readSection("", root)
}

// parseYAML returns the root of the file's one document.
func parseYAML(content []byte) (*yaml.Node, error) {
	text, err := textfile.Decode(content)
	if err != nil {
		return nil, err
	}
	if err := checkCharacters(text); err != nil {
		return nil, err
	}
	root := &yaml.Node{}
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(err)
		case isNull(document.Content[0]):
		case !isNull(root):
			return nil, fmt.Errorf("line %d: a second YAML document begins; keep all settings in one", document.Line)
		default:
			root = document.Content[0]
		}
	}
}

// noBreakSpace matches one in an indent, or between a key or a dash and its value.
var noBreakSpace = regexp.MustCompile(`^\s*(-\s*|[\w.-]+:\s*)?\x{a0}`)

// checkCharacters names the faults of saving and pasting that the parser words obscurely.
func checkCharacters(text string) error {
	for i, line := range strings.Split(text, "\n") {
		switch {
		case !utf8.ValidString(line):
			return fmt.Errorf("line %d: not UTF-8; save the file as UTF-8", i+1)
		case noBreakSpace.MatchString(line):
			return fmt.Errorf("line %d: has a no-break space, as text copied from a web page may; use plain spaces", i+1)
		case strings.HasPrefix(line, "```"):
			return fmt.Errorf("line %d: a Markdown code fence is not YAML; remove it", i+1)
		}
	}
	return nil
}

const quoteAdvice = "put the value in single quotes"

// syntaxError rewords the parser's errors. Only the one about an unknown anchor
// quotes the file, and what it quotes may be a password that starts with *.
func syntaxError(err error) error {
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	if strings.Contains(message, "unknown anchor") {
		return errors.New("a value starts with *, which YAML reads as an alias; " + quoteAdvice)
	}
	return fmt.Errorf("%s (indent with spaces, not tabs, and quote values that start with a symbol)", message)
}

func (f yamlFile) at(node *yaml.Node) origin {
	return origin{fromFile, fmt.Sprintf("%s:%d", f.path, node.Line)}
}

var plainName = regexp.MustCompile(`^[\w.-]+$`)

// readSection reads the settings whose names start with prefix.
func (f yamlFile) readSection(prefix string, section *yaml.Node) {
	if isNull(section) {
		return
	}
	if section.Kind != yaml.MappingNode {
		f.fail(f.at(section), errors.New(`want "name: value" lines here, with a space after the colon`))
		return
	}
	for i := 0; i < len(section.Content); i += 2 {
		key, value := section.Content[i], resolve(section.Content[i+1])
		name := prefix + strings.ReplaceAll(strings.ToLower(key.Value), "-", "_")
		if isSection(name) {
			f.readSection(name+".", value)
			continue
		}
		s, err := spelling(setting.key).lookup(name)
		switch {
		case err == nil:
			f.readSetting(s, key, value)
		case !plainName.MatchString(key.Value), section.Style == yaml.FlowStyle && isNull(value):
			// This may be a piece of a password, as in {password: a,b}.
			f.fail(f.at(key), errors.New("not a setting's name; put a space after each colon, and quote values with commas"))
		case value.Kind == yaml.MappingNode && len(value.Content) > 0 && value == section.Content[i+1]:
			f.readSection(name+".", value) // a mistyped section: its settings get the suggestions
		default:
			f.fail(f.at(key), err)
		}
	}
}

func (f yamlFile) readSetting(s setting, key, value *yaml.Node) {
	from := f.at(key)
	if line, ok := f.seen[s.name]; ok {
		f.reject(s.name, from, fmt.Errorf("already set on line %d", line))
		return
	}
	f.seen[s.name] = key.Line

	switch {
	case lostToSyntax(value), s.isSecret() && looksLikeSecret(key, value):
		f.reject(s.name, from, errors.New("YAML reads this as a tag, an anchor, a comment or null, not as text; "+quoteAdvice))
	case f.namesVariable(value):
		f.reject(s.name, from, unexpandedError(s))
	case isNull(value):
	case value.Kind == yaml.ScalarNode:
		f.setText(s, value.Value, from)
	case !s.isList():
		f.reject(s.name, from, errors.New("want one value, not a list or a mapping; if it is text, "+quoteAdvice))
	default:
		items, ok := listItems(value, s.name == "backend.address_map")
		if !ok {
			f.reject(s.name, from, errors.New("want a list of plain values; quote any with brackets, or a space after a colon"))
			return
		}
		f.set(s.name, s.parseList(items), from)
	}
}

// listItems flattens a sequence of scalars. With pairs, a mapping, as the list
// or as an item, gives "key=value" items.
func listItems(list *yaml.Node, pairs bool) (items []string, ok bool) {
	nodes := list.Content
	if list.Kind == yaml.MappingNode {
		nodes = []*yaml.Node{list}
	}
	for _, node := range nodes {
		switch node = resolve(node); {
		case node.Kind == yaml.ScalarNode && !lostToSyntax(node):
			if !isNull(node) {
				items = append(items, node.Value)
			}
		case node.Kind == yaml.MappingNode && pairs:
			for i := 0; i < len(node.Content); i += 2 {
				items = append(items, scalarText(node.Content[i])+"="+scalarText(node.Content[i+1]))
			}
		default:
			return nil, false
		}
	}
	return items, true
}

func scalarText(node *yaml.Node) string {
	if node = resolve(node); isNull(node) {
		return ""
	}
	return node.Value
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

// lostToSyntax reports text that YAML took for a tag (!abc) or an anchor (&abc).
func lostToSyntax(node *yaml.Node) bool {
	tagged := node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str"
	return node.Kind == yaml.ScalarNode && (tagged || node.Anchor != "" && isNull(node))
}

var unspacedComment = regexp.MustCompile(`^#\S`)

// looksLikeSecret reports a value that is null to YAML but may have been meant
// as text: null, ~ or #abc. Taking it for "no password" could open the proxy.
func looksLikeSecret(key, value *yaml.Node) bool {
	return isNull(value) && (value.Value != "" || unspacedComment.MatchString(key.LineComment+value.LineComment))
}

var variableReference = regexp.MustCompile(`\$\{[A-Za-z_][^{}]*\}|\$\([A-Za-z_]\w*\)|^\{\{.*\}\}$`)

// namesVariable reports a value that a shell or a template was meant to fill in.
// As a password it would be one that anybody can guess. A bare $NAME counts only
// if that variable is set.
func (f yamlFile) namesVariable(node *yaml.Node) bool {
	if node = resolve(node); node.Style&yaml.TaggedStyle != 0 {
		return false
	}
	name, bare := strings.CutPrefix(node.Value, "$")
	return variableReference.MatchString(node.Value) ||
		bare && slices.ContainsFunc(f.env, func(pair string) bool { return strings.HasPrefix(pair, name+"=") }) ||
		slices.ContainsFunc(node.Content, func(item *yaml.Node) bool { return item.Kind == yaml.ScalarNode && f.namesVariable(item) })
}

func unexpandedError(s setting) error {
	way := "set the variable " + s.variable()
	if s.isSecret() {
		way += " or the setting " + s.name + fileSuffix
	}
	return fmt.Errorf("this looks like a variable, and the file's variables are not expanded; %s in its place, "+
		"or put !!str before the value if it is meant as written", way)
}

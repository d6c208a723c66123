package audit

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/slotway/slotway/config"
)

// Outcome is what becomes of a command behind slotway.
type Outcome string

// The outcomes, worst first.
const (
	Refused   Outcome = "refused"   // fails, or goes wrong, in every mode
	Unchecked Outcome = "unchecked" // not in the command table
	Weakened  Outcome = "weakened"  // works, with weaker guarantees
)

var (
	modes    = []config.CrossSlot{config.CrossSlotStrict, config.CrossSlotSplit, config.CrossSlotEmulate}
	outcomes = []Outcome{Refused, Unchecked, Weakened}
)

// Report is the result of an audit. Its text is already safe to print.
type Report struct {
	Commands  int              `json:"commands"`
	Works     bool             `json:"works"`      // nothing is Refused
	CrossSlot config.CrossSlot `json:"cross_slot"` // the least that allows everything Weakened
	Findings  []Finding        `json:"findings"`
}

// Finding is one kind of command that would not behave as it does on one Redis.
type Finding struct {
	Shape      string           `json:"shape"`
	Outcome    Outcome          `json:"outcome"`
	Needs      config.CrossSlot `json:"needs,omitempty"`
	Count      int              `json:"count"`
	Reason     string           `json:"reason"`
	Keys       []string         `json:"keys,omitempty"`
	HashTag    string           `json:"hash_tag,omitempty"`
	TaggedKeys []string         `json:"tagged_keys,omitempty"` // Keys, renamed to share HashTag's slot
}

const (
	keysShown = 3
	textShown = 120 // bytes of one key or name
)

func newFinding(shape string, p problem, keys keySet) *Finding {
	f := &Finding{Shape: shape, Outcome: p.outcome, Needs: p.needs, Reason: p.reason, Keys: examples(keys.keys)}
	if keys.spansSlots {
		tag, renamed := keys.hashTag()
		f.HashTag, f.TaggedKeys = printable(tag), examples(renamed)
	}
	return f
}

func examples(keys []string) (shown []string) {
	for _, key := range keys[:min(len(keys), keysShown)] {
		shown = append(shown, printable(key))
	}
	return shown
}

// printable quotes text that could be misread, or could control a terminal.
func printable(text string) string {
	if len(text) > textShown {
		return strconv.Quote(text[:textShown]) + "..."
	}
	if quoted := strconv.Quote(text); text == "" || quoted != `"`+text+`"` || strings.Contains(text, " ") {
		return quoted
	}
	return text
}

// WriteJSON writes the report for programs.
func (r *Report) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(r)
}

// WriteTable writes the report for people: the verdict, a row per finding, and each reason once.
func (r *Report) WriteTable(w io.Writer) error {
	var text, reasons strings.Builder
	fmt.Fprintf(&text, "Read %s. %s\nLeast cross_slot mode: %s\n", plural(r.Commands, "command"), r.verdict(), r.CrossSlot)
	if len(r.Findings) > 0 {
		rows := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
		fmt.Fprint(rows, "\nOUTCOME\tNEEDS\tCOUNT\tCOMMAND\tWHY\tEXAMPLE KEYS\tWITH A HASH TAG\n")
		numbers := map[string]int{}
		for _, f := range r.Findings {
			if numbers[f.Reason] == 0 {
				numbers[f.Reason] = len(numbers) + 1
				fmt.Fprintf(&reasons, "[%d] %s\n", numbers[f.Reason], f.Reason)
			}
			fmt.Fprintf(rows, "%s\t%s\t%d\t%s\t[%d]\t%s\t%s\n",
				f.Outcome, cell(string(f.Needs)), f.Count, f.Shape, numbers[f.Reason], cell(f.Keys...), cell(f.TaggedKeys...))
		}
		_ = rows.Flush() // a strings.Builder cannot fail
		text.WriteString("\n" + reasons.String())
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func (r *Report) verdict() string {
	if len(r.Findings) == 0 {
		return "All of them work on a cluster as they are."
	}
	return map[Outcome]string{
		Refused:   "Some will not work on a cluster until the application changes.",
		Unchecked: "Some could not be checked; the rest work through slotway.",
		Weakened:  "All of them work through slotway, some with weaker guarantees.",
	}[r.Findings[0].Outcome]
}

func cell(words ...string) string {
	if text := strings.Join(words, " "); text != "" {
		return text
	}
	return "-"
}

func plural(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}

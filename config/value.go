package config

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/slotway/slotway/internal/textfile"
)

// No error here or in validation quotes a value: a slip in quoting or
// indentation can put a password into any of them.

// choices lists the values of the settings that take one of a few words.
var choices = map[string][]string{
	"read_from":  words(ReadMaster, ReadPreferReplica, ReadReplica, ReadAny, ReadNearest),
	"cross_slot": words(CrossSlotStrict, CrossSlotSplit, CrossSlotEmulate),
	"transport":  words(TransportAuto, TransportGoroutines),
	"auth.mode":  words(AuthPassthrough, AuthProxy),
	"log.level":  {"trace", "debug", "info", "warn", "error", off},
	"log.format": {"text", "json"},
}

const off = "off"

func words[T ~string](values ...T) []string {
	list := make([]string, len(values))
	for i, value := range values {
		list[i] = string(value)
	}
	return list
}

// parse turns text into the setting's value, typed for koanf to decode.
func (s setting) parse(text string) (any, error) {
	if s.isSecret() {
		return textfile.TrimLineEnd(text), nil
	}
	text = strings.TrimSpace(text)
	lower := strings.ToLower(text)
	switch {
	case s.isList():
		return s.parseList(strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == '\n' })), nil
	case s.typ == reflect.TypeFor[time.Duration]():
		return parseDuration(lower)
	case s.typ == reflect.TypeFor[Size]():
		return parseSize(lower)
	case s.typ.Kind() == reflect.Int:
		return parseInt(lower)
	case s.typ.Kind() == reflect.Bool:
		return parseBool(lower)
	case (s.name == "admin" || s.name == "log.level") && (lower == off || lower == "false"):
		return off, nil // YAML 1.1 tools rewrite a bare off as false
	case choices[s.name] != nil:
		return strings.ReplaceAll(lower, "_", "-"), nil
	}
	return text, nil
}

func (s setting) parseList(items []string) []string {
	var list []string
	for _, item := range items {
		if s.name == "commands.deny" {
			item = strings.ToLower(item)
		}
		item = strings.TrimSpace(item)
		if scheme, path, _ := strings.Cut(item, ":"); s.name == "listen" && strings.EqualFold(scheme+":", unixPrefix) {
			item = unixPrefix + path
		}
		if item != "" {
			list = append(list, item)
		}
	}
	return list
}

var spaceBeforeUnit = regexp.MustCompile(`\s+([a-zµ])`)

func parseDuration(text string) (time.Duration, error) {
	duration, err := time.ParseDuration(spaceBeforeUnit.ReplaceAllString(text, "$1"))
	if err != nil {
		return 0, errors.New("want a duration with its unit, such as 250ms, 5s or 1m30s")
	}
	return duration, nil
}

var (
	sizeForm = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*([a-z]*)$`)
	// sizeUnits are those of redis.conf, plus the binary ones of Kubernetes.
	sizeUnits = map[string]Size{
		"": 1, "b": 1,
		"k": 1e3, "kb": kb, "ki": kb, "kib": kb,
		"m": 1e6, "mb": mb, "mi": mb, "mib": mb,
		"g": 1e9, "gb": gb, "gi": gb, "gib": gb,
		"t": 1e12, "tb": tb, "ti": tb, "tib": tb,
	}
)

func parseSize(text string) (Size, error) {
	match := sizeForm.FindStringSubmatch(text)
	// A fraction of a byte is a mistake, such as 1.024 for 1024.
	if match == nil || sizeUnits[match[2]] == 0 || sizeUnits[match[2]] == 1 && strings.Contains(text, ".") {
		return 0, errors.New("want a size, such as 4096, 64kb, 512mb or 1.5gb")
	}
	if number, ok := new(big.Rat).SetString(match[1]); ok {
		number.Mul(number, big.NewRat(int64(sizeUnits[match[2]]), 1))
		if size := new(big.Int).Quo(number.Num(), number.Denom()); size.IsInt64() {
			return Size(size.Int64()), nil
		}
	}
	return 0, fmt.Errorf("must be at most %d bytes", int64(math.MaxInt64))
}

func parseInt(text string) (int, error) {
	number, err := strconv.Atoi(strings.ReplaceAll(text, "_", ""))
	if errors.Is(err, strconv.ErrRange) {
		return 0, errors.New("the number is out of range")
	}
	if err != nil {
		return 0, errors.New("want a whole number in plain digits")
	}
	return number, nil
}

func parseBool(text string) (bool, error) {
	switch text {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", off, "0":
		return false, nil
	}
	return false, errors.New("want true or false")
}

package config

import (
	"fmt"
	"slices"
	"strings"
)

const hidden = "(hidden)"

// Format prints c without its secrets.
func (c Config) Format(f fmt.State, verb rune) {
	c.Seeds = slices.Clone(c.Seeds)
	for i, seed := range c.Seeds {
		if strings.ContainsAny(seed, "@/") { // a URL that did not pass through Load
			c.Seeds[i] = hidden
		}
	}
	type config Config
	_, _ = fmt.Fprintf(f, fmt.FormatString(f, verb), config(c))
}

// Format prints b without its password.
func (b Backend) Format(f fmt.State, verb rune) {
	b.Password = hide(b.Password)
	type backend Backend
	_, _ = fmt.Fprintf(f, fmt.FormatString(f, verb), backend(b))
}

// Format prints a without its password.
func (a Auth) Format(f fmt.State, verb rune) {
	a.Password = hide(a.Password)
	type auth Auth
	_, _ = fmt.Fprintf(f, fmt.FormatString(f, verb), auth(a))
}

// Format prints o without its token.
func (o Observe) Format(f fmt.State, verb rune) {
	o.Token = hide(o.Token)
	type observe Observe
	_, _ = fmt.Fprintf(f, fmt.FormatString(f, verb), observe(o))
}

func hide(secret string) string {
	if secret == "" {
		return ""
	}
	return hidden
}

// String writes s as a settings file would, such as 512mb.
func (s Size) String() string {
	for _, name := range []string{"tb", "gb", "mb", "kb"} {
		if unit := sizeUnits[name]; s != 0 && s%unit == 0 {
			return fmt.Sprintf("%d%s", s/unit, name)
		}
	}
	return fmt.Sprintf("%d", s)
}

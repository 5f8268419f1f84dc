// Package redact keeps the secrets of a URL out of what a server says back.
package redact

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
)

// Secrets returns a replacer that blots out a URL's user, password, path segments and query values, and any further
// secrets, in plain and in escaped form. No rule tells a token from a harmless part, so it takes them all.
func Secrets(u *url.URL, more ...string) *strings.Replacer {
	const shortest = 4 // anything shorter, such as "v1" or "rpc", would blot out ordinary words
	password, _ := u.User.Password()
	parts := slices.Concat(strings.Split(u.Path, "/"), more, []string{u.User.Username(), password})
	for key, values := range u.Query() {
		if parts = append(parts, values...); values[0] == "" {
			parts = append(parts, key)
		}
	}
	slices.SortFunc(parts, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	var pairs []string
	for _, part := range parts {
		if len(part) >= shortest {
			pairs = append(pairs, part, "***", url.QueryEscape(part), "***", url.PathEscape(part), "***")
		}
	}
	return strings.NewReplacer(pairs...)
}

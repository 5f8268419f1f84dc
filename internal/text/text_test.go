package text

import "testing"

func TestClean(t *testing.T) {
	for given, want := range map[string]string{
		"Ünïcode 名前 🙂":        "Ünïcode 名前 🙂",
		"\x1b[2Jwiped":        `\x1b[2Jwiped`,
		"one\r\nNO FORK":      `one\r\nNO FORK`,
		"abc\u202edef":        `abc\u202edef`,
		"\x9b31m, \u009b, \a": `\x9b31m, \u009b, \a`,
	} {
		if got := Clean(given); got != want {
			t.Errorf("Clean(%q) = %q, want %q", given, got, want)
		}
	}
}

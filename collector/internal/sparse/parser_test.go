package sparse

import (
	"bytes"
	"encoding/json"
	"testing"
	"testing/iotest"
	"unicode/utf8"
)

// keeper knows every name and keeps everything, and lists the scalars of each document.
type keeper struct {
	scalars []string
	broken  int
}

func (*keeper) Key([]byte) Key              { return 1 }
func (*keeper) Keeps(Key, Value) bool       { return true }
func (k *keeper) Broken(func() int, string) { k.broken++ }

func (k *keeper) Visit(v Value, _ bool) error {
	if v.Kind() == String || v.Kind() == Number {
		k.scalars = append(k.scalars, string(v.Text()))
	}
	for inner := range v.All() {
		_ = k.Visit(inner, false)
	}
	return nil
}

// FuzzParser holds the parser to the standard library on any one value.
func FuzzParser(f *testing.F) {
	for _, seed := range []string{
		`"plain text of more than eight bytes"`, `"\"\\\/\b\f\n\r\t\u00e9\ud83d\ude80é"`, `-1.5e+3`, `"\ud83d"`, `"\ud83d\u0041"`,
		`{"a" : [1, true, null, {}], "b":"c"}`, `[`, "\"a\nb\"",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		document := append(append([]byte(`{"v":`), value...), '}')
		var whole, trickled keeper
		err := new(Parser).Parse(bytes.NewReader(document), &whole)
		_ = new(Parser).Parse(iotest.OneByteReader(bytes.NewReader(document)), &trickled)
		got, _ := json.Marshal(whole.scalars)
		if again, _ := json.Marshal(trickled.scalars); !bytes.Equal(got, again) || whole.broken != trickled.broken {
			t.Fatalf("the window's edges matter: %s and %s", got, again)
		}
		if err != nil || !json.Valid(value) || !utf8.Valid(value) || len(value) >= MaxText {
			return
		}
		if whole.broken > 0 {
			t.Fatal("valid JSON was refused")
		}
		var want string
		if bytes.HasPrefix(value, []byte(`"`)) && json.Unmarshal(value, &want) == nil && whole.scalars[0] != want {
			t.Fatalf("got %q, want %q", whole.scalars[0], want)
		}
	})
}

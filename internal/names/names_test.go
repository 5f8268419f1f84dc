package names

import (
	"encoding/base64"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcutil/bech32"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"golang.org/x/text/encoding/unicode"

	"github.com/inquest-bft/inquest/chain"
)

var (
	keyA, keyB = ed25519.GenPrivKeyFromSecret([]byte("a")).PubKey(), ed25519.GenPrivKeyFromSecret([]byte("b")).PubKey()
	a, b       = chain.Address(keyA.Address()), chain.Address(keyB.Address())
)

func read(t *testing.T, content string) ([]chain.Label, error) {
	t.Helper()
	valcons, _ := bech32.EncodeFromBase256("cosmosvalcons", a[:])
	valoper, _ := bech32.EncodeFromBase256("cosmosvaloper", a[:])
	oldKey, _ := bech32.EncodeFromBase256("cosmosvalconspub", append([]byte("\x16\x24\xDE\x64\x20"), keyA.Bytes()...))
	content = strings.NewReplacer("$A", a.String(), "$a", strings.ToLower(a.String()), "$B", b.String(), "$cons", valcons,
		"$oper", valoper, "$old", oldKey, "$key", base64.StdEncoding.EncodeToString(keyA.Bytes())).Replace(content)
	if wide, ok := strings.CutPrefix(content, "UTF-16:"); ok {
		content, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(wide)
	}
	path := filepath.Join(t.TempDir(), "names")
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return Read(path)
}

var forms = map[string]string{
	"plain":             "address,name\n$A,\"Zoë, Ltd\"\n",
	"no headings":       "# ours\n$a,\"Zoë, Ltd\"",
	"Excel":             "\uFEFFsep=;\r\nOur validators;;\r\n;;\r\n#;Moniker;Consensus Address\r\n1;Zoë, Ltd;=\"$A\"\r\n;;\r\n",
	"Unicode text":      "UTF-16:Name\tAddress\r\nZoë, Ltd\t0x$a\r\n",
	"old Mac":           "address|name\r$cons | Zoë, Ltd\r",
	"joined":            "address;name\n$A;Zoë, Ltd\naddress;name\n\u00A0$cons;Zoë, Ltd\n",
	"key":               "pubkey;name\n$key;Zoë, Ltd\n",
	"key in bech32":     "address;key;name\n$A;$old;Zoë, Ltd\n",
	"key in JSON":       "key;name\n{\"@type\":\"/cosmos.crypto.ed25519.PubKey\",\"key\":\"$key\"};Zoë, Ltd\n",
	"JSON list":         `[{"address": "$cons", "name": "Zoë, Ltd", "provider": null}]`,
	"fenced":            "```csv\naddress;name\n$A;Zoë, Ltd\n```\n",
	"JSON with comment": "// ours\n{\"$A\": \"Zoë, Ltd\"}",
	"JSON by address":   `{"$A": "Zoë, Ltd"}`,
	"JSON with fields":  `{"validators": {"$A": {"moniker": "Zoë, Ltd"}}}`,
	"staking query": `{"validators": [{"consensus_pubkey": {"@type": "/cosmos.crypto.ed25519.PubKey", "key": "$key"},
		"description": {"moniker": "Zoë, Ltd"}}], "pagination": {"next_key": null, "total": "1"}}`,
}

func TestEachFormGivesTheSameLabel(t *testing.T) {
	for form, content := range forms {
		got, err := read(t, content)
		if want := []chain.Label{{Validator: a, Name: "Zoë, Ltd"}}; err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, %v", form, got, err)
		}
	}
}

func TestConsumerKeyTakesItsProvidersName(t *testing.T) {
	got, err := read(t, "address,name,operator,provider\n$B,,,$cons\n$A,Alpha,op,\n")
	want := []chain.Label{{Validator: b, Name: "Alpha", Operator: "op", Provider: a}, {Validator: a, Name: "Alpha", Operator: "op"}}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestFaultsNameTheirCause(t *testing.T) {
	for content, want := range map[string]string{
		"":                                     "it is empty",
		"address,name\n":                       "names no validator",
		"who,operator,what\n$A,x,y\n":          "no table",
		"address,name\n$A,Zo\xEB\n":            "line 2 is not UTF-8",
		"address,name\n1.23457E+39,x\n":        "line 2: the address or key: a spreadsheet has rounded it",
		"address,name\n$oper,x\n":              "cosmosvaloper… address is not a consensus address",
		"address,name\n$A,x\n\n$a,y\n":         "line 2 and line 4 say different things",
		"address,name\n$A,x, Ltd\n":            "line 2: it has more cells",
		"address,name\n$A,\"x\n$B,y\n":         "a closing quote may be missing",
		"address,key,name\n$B,$key,x\n":        "the key is not that of the address",
		"address,name\n,x\n":                   "line 2: the address or key: it is missing",
		"PK\x03\x04":                           "workbook",
		"[{\"address\": \"$A\",\n\"name\" 1}]": "broken at line 2",
		`[{"adress": "$A", "name": "x"}]`:      "entry 1: the address or key: it is missing",
		`{"$A": "x", "$A0": "y"}`:              "entry 2",
	} {
		if _, err := read(t, content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", content, err, want)
		}
	}
}

func TestLimits(t *testing.T) {
	for content, want := range map[string]string{
		strings.Repeat(" ", maxFile+1):                        "larger than the limit",
		"address,name\n" + strings.Repeat("a,b\n", maxRows+1): "100000 entries",
		"[" + strings.Repeat("0,", maxRows) + "0]":            "100000 entries",
		"address,name\n$A," + strings.Repeat("x", 257):        "256 bytes",
	} {
		if _, err := read(t, content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", content, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, content := range forms {
		f.Add([]byte(strings.NewReplacer("$A", a.String(), "$a", b.String()).Replace(content)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var all register
		if err := all.addFile("names", data); err == nil && len(all.withProvidersNames()) == 0 {
			t.Error("no label and no error")
		}
	})
}

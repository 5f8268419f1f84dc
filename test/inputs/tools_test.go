package inputs_test

import (
	"archive/tar"
	"archive/zip"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/btcutil/bech32"
	"github.com/cometbft/cometbft/consensus"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/unicode"
)

// The functions here do to a file what people's tools do.

type object = map[string]any

// jq prints each document with sorted fields and indentation, after filter.
func jq(filter func(object) any) func(string) string {
	return func(text string) string {
		var out strings.Builder
		documents := json.NewDecoder(strings.NewReader(text))
		for documents.UseNumber(); documents.More(); {
			var document object
			must(0, documents.Decode(&document))
			fmt.Fprintf(&out, "%s\n", must(json.MarshalIndent(filter(document), "", "  ")))
		}
		return out.String()
	}
}

var pretty = jq(func(o object) any { return o })

func unwrap(o object) any {
	if result, ok := o["result"]; ok {
		return result
	}
	return o
}

// walk passes every field through change, innermost first.
func walk(v any, change func(field string, v any) (string, any)) any {
	switch v := v.(type) {
	case object:
		changed := object{}
		for field, inner := range v {
			field, inner = change(field, walk(inner, change))
			changed[field] = inner
		}
		return changed
	case []any:
		for i := range v {
			v[i] = walk(v[i], change)
		}
	}
	return v
}

func values(change func(field string, v any) any) func(string) string {
	return jq(func(o object) any {
		return walk(o, func(field string, v any) (string, any) { return field, change(field, v) })
	})
}

func times(change func(time.Time) time.Time) func(string) string {
	return values(func(_ string, v any) any {
		if text, ok := v.(string); ok {
			if at, err := time.Parse(time.RFC3339, text); err == nil && !at.IsZero() {
				return change(at).Format(time.RFC3339Nano)
			}
		}
		return v
	})
}

func isHex(field string) bool {
	return strings.HasSuffix(field, "hash") || strings.HasSuffix(field, "address")
}

// restField spells a field of an RPC reply as the Cosmos SDK's REST gateway does.
func restField(field string, v any) (string, any) {
	switch {
	case field == "address":
		return field, must(bech32.EncodeFromBase256("cosmosvalcons", must(hex.DecodeString(v.(string)))))
	case isHex(field):
		return field, base64.StdEncoding.EncodeToString(must(hex.DecodeString(v.(string))))
	case field == "parts":
		return "part_set_header", v
	case field == "pub_key":
		return field, object{"@type": "/cosmos.crypto.ed25519.PubKey", "key": v.(object)["value"]}
	case field == "block_id_flag":
		return field, cmtproto.BlockIDFlag(must(v.(json.Number).Int64())).String()
	case field == "type" && v == json.Number("1"), field == "type" && v == json.Number("2"):
		return field, cmtproto.SignedMsgType(must(v.(json.Number).Int64())).String()
	case field == "total" && fmt.Sprintf("%T", v) == "string":
		return "pagination", object{"next_key": nil, "total": v}
	}
	return field, v
}

// protoField spells it as protojson does: in camel case, and without zeros.
func protoField(field string, v any) (string, any) {
	if field == "pub_key" {
		return "pubKey", object{"ed25519": v.(object)["value"]}
	}
	if field, v = restField(field, v); v == "" || v == json.Number("0") {
		return "omitted", nil
	}
	words := strings.Split(field, "_")
	for i, word := range words[1:] {
		words[i+1] = strings.ToUpper(word[:1]) + word[1:]
	}
	return strings.Join(words, ""), v
}

func crlf(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") }

func powerShell(text string) string {
	return must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf(text)))
}

func wal2json(log string) string {
	var out strings.Builder
	for records := consensus.NewWALDecoder(strings.NewReader(log)); ; {
		record, err := records.Decode()
		if err != nil {
			return out.String()
		}
		fmt.Fprintf(&out, "%s\n", must(cmtjson.Marshal(record)))
		if end, ok := record.Msg.(consensus.EndHeightMessage); ok {
			fmt.Fprintf(&out, "ENDHEIGHT %d\n", end.Height)
		}
	}
}

func (h heap) cat(separator string) string {
	var all []string
	for _, path := range slices.Sorted(maps.Keys(h)) {
		all = append(all, h[path])
	}
	return strings.Join(all, separator)
}

func gzipped(data string) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	must(io.WriteString(w, data))
	must(0, w.Close())
	return out.String()
}

var zstdEncoder = must(zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1)))

func zstded(data string) string { return string(zstdEncoder.EncodeAll([]byte(data), nil)) }

func (h heap) tar() string {
	var out strings.Builder
	w := tar.NewWriter(&out)
	for _, path := range slices.Sorted(maps.Keys(h)) {
		must(0, w.WriteHeader(&tar.Header{Name: path, Size: int64(len(h[path]))}))
		must(io.WriteString(w, h[path]))
	}
	must(0, w.Close())
	return out.String()
}

func (h heap) zip() string {
	var out strings.Builder
	w := zip.NewWriter(&out)
	for _, path := range slices.Sorted(maps.Keys(h)) {
		must(io.WriteString(must(w.Create(path)), h[path]))
	}
	must(0, w.Close())
	return out.String()
}

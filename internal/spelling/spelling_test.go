package spelling

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcutil/bech32"

	"github.com/inquest-bft/inquest/chain"
)

// FuzzAddress reads the input as text, and then as the bytes of an address in each spelling.
func FuzzAddress(f *testing.F) {
	f.Add([]byte("cosmosvalcons1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqnrql8a"))
	f.Add([]byte("0x56352B74063AD3AF326979E1E073ACF54C1D18CB"))
	f.Add([]byte("SLAoc2zVpFT42wPIgrCGK3ZHbx0HD6ROEsfOxU7eN7E="))
	f.Fuzz(func(t *testing.T, data []byte) {
		BareKey(data)
		if _, err := Address(data); err != nil && len(data) > 100 && bytes.Contains([]byte(err.Error()), data) {
			t.Errorf("the error quotes its input: %v", err)
		}
		var want chain.Address
		copy(want[:], data)
		valcons, _ := bech32.EncodeFromBase256("osmovalcons", want[:])
		for _, text := range []string{
			want.String(), "0x" + hex.EncodeToString(want[:]), valcons, strings.ToUpper(valcons),
			base64.StdEncoding.EncodeToString(want[:]), base64.RawURLEncoding.EncodeToString(want[:]),
		} {
			if got, err := Address([]byte(text)); got != want || err != nil {
				t.Errorf("%s: got %s, %v", text, got, err)
			}
		}
	})
}

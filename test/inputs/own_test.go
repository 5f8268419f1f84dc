package inputs_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/internal/testkit"
)

func TestAProofHoldsInAnyLayoutOrSaysWhatChanged(t *testing.T) {
	proof := string(must(os.ReadFile(testkit.Root(t, "evidence", "testdata", "valid", "one-vote-per-step.proof.json"))))
	verify := func(content string) outcome { return run(t, "inquest", "verify", saveFile(t, "proof", content)) }
	verify(powerShell(pretty(proof))).expect(t, 0, "VALID")
	verify(times(func(at time.Time) time.Time { return at.In(time.FixedZone("", 3600)) })(proof)).expect(t, 1, "/time is", "use it as it was written")
	verify("\n\n$ cat proof\n"+proof).expect(t, 2, "see line 3")
	verify(`{"type":"inquest/proof","format":1,"act":{"votes":[`+strings.Repeat(zeros, 2)+"0]}}").expect(t, 2, "limit of 1000000 entries")
}

func TestTheConfigurationReadsTheSameHoweverItWasSaved(t *testing.T) {
	const clean = "rpc = [\"http://127.0.0.1:1\"]\n[store]\nmax_size = \"20 GiB\"\n"
	check := func(content string) outcome {
		return run(t, "inquest", "watch", "--check", "--home", t.TempDir(), "--config", saveFile(t, "a.toml", content))
	}
	for _, content := range []string{clean, "\uFEFF" + clean, crlf(clean), powerShell(clean), strings.ReplaceAll(clean, " ", "\u00A0")} {
		check(content).expect(t, 0, "1 node")
	}
	check(clean+"keep_blocks = 1.2e+05\n").expect(t, 2, "line 4", "whole number")
}

package evidence

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

// runPage runs a page's console blocks in order, and compares what each command prints. "..." elides.
func (s shell) runPage(page string) (results []result) {
	doc := strings.ReplaceAll(string(must(os.ReadFile(testkit.Root(s, "docs", page)))), "\r", "")
	for _, block := range regexp.MustCompile("(?s)```console(\n.*?)\n```").FindAllStringSubmatch(doc, -1) {
		for _, step := range strings.Split(block[1], "\n$ inquest ")[1:] {
			command, shown, _ := strings.Cut(step+"\n", "\n")
			pattern := `\A`
			for line := range strings.Lines(shown) {
				if line == "...\n" {
					pattern += `(?s:.*)`
				} else {
					pattern += strings.ReplaceAll(regexp.QuoteMeta(line), `\.\.\.`, `.*`)
				}
			}
			r := s.run(strings.Fields(command)...)
			if results = append(results, r); !regexp.MustCompile(pattern + `\z`).MatchString(r.stdout) {
				s.Fatalf("%s: inquest %s\nthe page shows\n%s\nand it prints\n%s%s", page, command, shown, r.stdout, r.stderr)
			}
		}
	}
	return results
}

var twoCommits = []string{"drill/data/node0/commit-4.json", "drill/data/node5/commit-4.json", "drill/data/genesis.json"}

func machine(n string) string { return "drill/keys/validator-" + n }
func keyOf(n string) string   { return machine(n) + "/priv_validator_key.json" }

func newDrill(t *testing.T) shell {
	t.Parallel()
	s := newShell(t)
	s.run("simulate", "--scenario", "amnesia-honest-in-both", "--seed", "28", "--keys", "--out", "drill").expect(0)
	s.analyze("--out", "case")
	return s
}

func (s shell) analyze(args ...string) []report.Finding {
	var r report.Report
	must(0, json.Unmarshal([]byte(s.run(slices.Concat([]string{"analyze", "--json"}, twoCommits, args)...).expect(1).stdout), &r))
	return r.Chains[0].Findings
}

func TestTheIncidentGuide(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	results := s.runPage("incident.md")
	for _, r := range results {
		if r.args[0] == "analyze" || strings.HasPrefix(r.stdout, "NOT ACCEPTED") {
			r.expect(1)
		} else {
			r.expect(0)
		}
	}
	verdicts := map[detect.Verdict][]chain.Address{}
	for _, f := range s.analyze("answers") {
		verdicts[f.Verdict] = append(verdicts[f.Verdict], f.Validators...)
	}
	truth := testkit.ReadTruth(t, s.path("drill"))
	if len(verdicts) != 2 || !slices.Equal(sorted(verdicts[detect.Proven]), truth.Faulty) ||
		!slices.Equal(verdicts[detect.Cleared], []chain.Address{truth.WALOwner["node6"]}) {
		t.Errorf("the verdicts are %v, and the faulty %v", verdicts, truth.Faulty)
	}
	s.expectNoKeyMaterial(results)
}

// expectNoKeyMaterial searches all that was printed or written for any 9 bytes of a private key, however it is spelt.
func (s shell) expectNoKeyMaterial(results []result) {
	var outputs [][]byte
	for _, r := range results {
		outputs = append(outputs, []byte(r.stdout), []byte(r.stderr))
	}
	must(0, filepath.WalkDir(s.dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && entry.Name() != "priv_validator_key.json" {
			outputs = append(outputs, must(os.ReadFile(path)))
		}
		return err
	}))
	all := bytes.Join(outputs, nil)
	for _, path := range s.glob(keyOf("*")) {
		key := must(os.ReadFile(path))
		if !leaks(key, secretOf(key)) {
			s.Fatal("the search does not find a key in its own file")
		}
		if leaks(all, secretOf(key)) {
			s.Errorf("a part of %s is in an output", path)
		}
	}
}

func secretOf(keyFile []byte) []byte {
	var file struct {
		Key struct{ Value []byte } `json:"priv_key"`
	}
	must(0, json.Unmarshal(keyFile, &file))
	return file.Key.Value[:32]
}

func leaks(output, secret []byte) bool {
	for i := 0; i+9 <= len(secret); i++ {
		part := secret[i : i+9]
		for _, spelt := range []string{string(part), hex.EncodeToString(part), strings.ToUpper(hex.EncodeToString(part)), base64.StdEncoding.EncodeToString(part)} {
			if bytes.Contains(output, []byte(spelt)) {
				return true
			}
		}
	}
	return false
}

func TestAKeyInTheWrongPlaceReachesNoOutput(t *testing.T) {
	s := newDrill(t)
	s.run(slices.Concat([]string{"reorg", "new", "--branch", twoCommits[0], "--new-chain-id", "next", "--out", "p.json"}, twoCommits)...).expect(0)
	key, good := keyOf("6"), s.read(keyOf("6"))
	secret := base64.StdEncoding.EncodeToString(secretOf(good)[:30])
	results := []result{
		s.run("testify", key, "--height", "4").expect(2, "not a consensus log"),
		s.run("testify", machine("6"), "--challenge", key).expect(2, "not a challenge"),
		s.run("testify", machine("6"), "--height", "4", "--with", key, "--key", key, "--yes").expect(2, "cannot be told"),
		s.run("testify", machine("6"), "--challenge", "case", "--key", string(good)).expect(2, "cannot be read"),
		s.run("testify", machine("1"), "--challenge", "case", "--key", key, "--yes").expect(2, "from its own log"),
		s.run("reorg", "sign", key, "--key", key, "--out", "s.json").expect(2, "not a reorg proposal"),
		s.run("reorg", "sign", "p.json", "--key", key, "--yes", "--out", key).expect(2, "is there already"),
		s.run("reorg", "verify", "p.json", "--validators", key).expect(2),
		s.run("verify", key).expect(2, "not a proof file"),
		s.run("export", key, "--format", "cometbft-json").expect(2),
		s.run(slices.Concat([]string{"analyze", machine("6"), "--json", "--out", "all"}, twoCommits)...).expect(1),
	}
	for name, damaged := range map[string][]byte{
		"cut":        good[:len(good)-20],
		"short":      regexp.MustCompile(regexp.QuoteMeta(secret)+`[^"]*`).ReplaceAllLiteral(good, []byte(secret)),
		"no-base64":  bytes.Replace(good, []byte(secret), []byte(secret+"!"), 1),
		"as-a-type":  bytes.Replace(good, []byte("tendermint/PrivKeyEd25519"), []byte(secret), 1),
		"other-seed": bytes.Replace(good, []byte(secret), []byte(secret[:36]+"AAAA"), 1),
	} {
		path := s.write(name+"/priv_validator_key.json", damaged)
		results = append(results,
			s.run("testify", machine("6"), "--challenge", "case", "--key", path, "--yes").expect(2, "--key:"),
			s.run("reorg", "sign", "p.json", "--key", path, "--yes", "--out", "s.json").expect(2, "--key:"))
	}
	if s.expectNoKeyMaterial(results); !bytes.Equal(s.read(key), good) || len(s.glob("*.testimony.json"))+len(s.glob("s.json")) > 0 {
		t.Error("the key was changed, or something was signed")
	}
}

func TestTestifyAsksAndRefusesACutLog(t *testing.T) {
	s := newDrill(t)
	sign := func(log, n string) []string {
		return []string{"testify", log, "--challenge", "case", "--key", keyOf(n), "--out", "answers"}
	}
	for _, answer := range []string{"", "\n", "no\n", "y\n"} {
		s.typing(answer).run(sign(machine("1"), "1")...).expect(2, "would PROVE amnesia", "Type yes", "nothing was signed")
	}
	s.run("testify", machine("1"), "--challenge", "case", "--out", "votes").expect(0, "They leave open a prevote")

	// The records around the node's last prevote for the first block are lost, and the second polka is still there.
	log := s.read(machine("6") + "/cs.wal/wal")
	var challenge struct {
		Questions []struct{ Lock struct{ Signature []byte } }
	}
	owner := testkit.ReadTruth(t, s.path("drill")).WALOwner["node6"]
	must(0, json.Unmarshal(must(os.ReadFile(s.one("case/*"+owner.String()+"*"))), &challenge))
	at := bytes.Index(log, challenge.Questions[0].Lock.Signature)
	for name, cut := range map[string][]byte{"end": log[:at], "middle": slices.Concat(log[:at-400], log[at-300:]), "start": log[at:]} {
		s.typing("yes\n").run(sign(s.write(name+"/wal", cut), "6")...).expect(2, "no testimony is signed from this log", "Leave out --key")
	}
	if signed := s.glob("answers/*"); len(signed) > 0 {
		t.Fatalf("%v was written", signed)
	}
	s.run("testify", "start", "--challenge", "case", "--out", "answers").expect(0, "may lack votes", "They answer for")
	if !slices.ContainsFunc(s.analyze("answers"), func(f report.Finding) bool { return f.Verdict == detect.Cleared && f.Validators[0] == owner }) {
		t.Error("the votes of the cut log do not clear its validator")
	}
	s.run("testify", machine("6"), "--height", "99").expect(2, "no vote of height 99", "from height 1 to")
	s.run("testify", machine("6"), "--height", "4", "--out", machine("6")).expect(2, "never writes to an input")
}

func TestSilenceStaysUnjustifiedAndAges(t *testing.T) {
	s := newDrill(t)
	for _, path := range s.glob("case/*") {
		dated := regexp.MustCompile(`"issued": "[^"]*"`).ReplaceAll(must(os.ReadFile(path)), []byte(`"issued": "2020-01-02T03:04:05Z"`))
		must(0, os.WriteFile(path, dated, 0o600))
	}
	for range 2 {
		findings := s.analyze("--out", "case")
		for _, f := range findings {
			if f.Verdict != detect.Unjustified || f.Challenge == nil || f.Challenge.Issued.Year() != 2020 || f.Challenge.OpenSeconds < 1e8 {
				t.Errorf("%s, challenged %+v", f.Verdict, f.Challenge)
			}
		}
		if len(findings) != 3 {
			t.Errorf("%d findings", len(findings))
		}
	}
}

func TestReorgVerifyAppliesTheClientsSetAndThreshold(t *testing.T) {
	s := newDrill(t)
	propose := func(args ...string) result {
		return s.run(slices.Concat([]string{"reorg", "new"}, twoCommits, args)...)
	}
	truth := testkit.ReadTruth(t, s.path("drill"))
	ours, theirs := truth.ForkBlocks["node0"], truth.ForkBlocks["node5"]
	propose("--new-chain-id", "next", "--out", "p.json").expect(2, "never picks", ours.String(), theirs.String())
	propose("--branch", "drill/data", "--new-chain-id", "next", "--out", "p.json").expect(2, "never picks")
	propose("--branch", ours.Short(), "--new-chain-id", truth.ChainID, "--out", "p.json").expect(2, "is the old one")
	propose("--branch", strings.ToLower(ours.Short()), "--new-chain-id", "next", "--out", "p.json").expect(0)
	propose("--branch", theirs.Short(), "--new-chain-id", "next", "--out", "p.json").expect(2, "is there already")
	propose("--branch", theirs.Short(), "--new-chain-id", "next\x1b[2J", "--drop", truth.Honest[0].String(), "--out", "q.json").
		expect(0, "left out although nothing is proven: "+truth.Honest[0].String(), `next\x1b[2J`)

	s.typing("no\n").run("reorg", "sign", "p.json", "--key", keyOf("5"), "--out", "ours.json").expect(2, "nothing was signed")
	for _, n := range []string{"5", "0", "2", "6"} {
		s.typing("yes\n").run("reorg", "sign", "p.json", "--key", keyOf(n), "--out", "ours.json").expect(0, ours.String())
	}
	verify := func(args ...string) result {
		return s.run(append([]string{"reorg", "verify", "ours.json"}, args...)...)
	}
	verify().expect(2, "--validators")
	var outcome struct {
		Proposals []struct {
			Set string `json:"validators_hash"`
		}
	}
	must(0, json.Unmarshal([]byte(verify("--validators", "drill/data/node0/validators-4-1.json", "--json").expect(0).stdout), &outcome))
	pin := outcome.Proposals[0].Set
	verify("--validators", pin).expect(0, "ACCEPTED ours.json: signed by 130 of 242")
	verify("--validators", "drill/data/genesis.json").expect(0, "not marked as that of height 4")
	s.write("other.json", bytes.Replace(s.read("drill/data/genesis.json"), []byte(truth.ChainID), []byte("mainnet-1"), 1))
	verify("--validators", "other.json").expect(1, `your files are of "mainnet-1"`)
	verify("--validators", pin, "--threshold", "60%").expect(1, "below_threshold")
	verify("--validators", pin, "--threshold", "130/242").expect(1, "below_threshold")
	verify("--validators", pin, "--threshold", "3/2").expect(2, "--threshold")
	verify("--validators", pin, "--chain-id", "other").expect(1, "not_trusted")
	verify("--validators", ours.String()).expect(1, "not_trusted")
	verify("--validators", testkit.Root(t, "examples", "amnesia-fork", "node0", "validators-4-1.json")).expect(1, "not_trusted")

	s.run("reorg", "sign", "q.json", "--key", keyOf("6"), "--yes", "--out", "theirs.json").expect(0)
	verify("theirs.json", "--validators", pin).expect(1, "SIGNED TWICE: "+truth.WALOwner["node6"].String())
	s.run("reorg", "merge", "ours.json", "theirs.json", "--out", "both.json").expect(2, "a signature holds for one alone")

	s.write("edited.json", bytes.Replace(s.read("ours.json"), []byte(`"next"`), []byte(`"mine"`), 1))
	s.run("reorg", "verify", "edited.json", "--validators", pin).expect(1, "malformed")
	s.run("reorg", "sign", "edited.json", "--key", keyOf("3"), "--yes", "--out", "x.json").expect(1, "nothing was signed")
}

func TestProofsAndProposalsCanBeJudgedAgain(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	for _, proof := range must(filepath.Glob(testkit.Root(t, "evidence", "testdata", "valid", "*"))) {
		var claim struct{ Offence, Validator string }
		must(0, json.Unmarshal(must(os.ReadFile(proof)), &claim))
		// A verdict that rests on a trusted block or on the genesis file needs that again.
		if !regexp.MustCompile(`trusted-state|members-only|propose-in-turn`).MatchString(filepath.Base(proof)) {
			s.run("analyze", proof, "--rules", "classic").expect(1, "PROVEN", strings.ReplaceAll(claim.Offence, "_", " "), claim.Validator)
		}
	}
	fixtures := testkit.Root(t, "evidence", "testdata", "format-1")
	s.run("analyze", filepath.Join(fixtures, "reorg.json")).expect(1, "FORK", "PROVEN")
	s.run("analyze", filepath.Join(fixtures, "challenge.json")).expect(0, "2 votes verified")
	s.run("analyze", filepath.Join(fixtures, "reorg.json"), "--trust", filepath.Join(fixtures, "reorg.json")).expect(2, "holds no header")
}

func TestAProposalOnAForgedBlockFailsWithTheClientsOwn(t *testing.T) {
	s := newDrill(t)
	data := testkit.Shared(t, "cases", "lunatic-app-hash", "data")
	forged := must(filepath.Glob(filepath.Join(data, "witness", "commit-*")))[0]
	forger := testkit.ReadTruth(t, filepath.Dir(data)).Faulty[0].String()
	s.run("reorg", "new", data, "--trust", forged, "--branch", forged, "--keep", forger, "--new-chain-id", "next", "--out", "p.json").
		expect(0, "is the chain's own")
	s.run("reorg", "verify", "p.json", "--validators", filepath.Join(data, "node0", filepath.Base(forged))).expect(1, "on trust, and your files have")

	s.run("analyze", data, "--trust", forged, "--out", "out").expect(1)
	if again := s.run("analyze", data, "--out", "out").expect(1); !strings.Contains(again.stderr, "do not bear out") {
		t.Errorf("the proofs that rested on the forged block are not mentioned:\n%s", again.stderr)
	}
}

package detect_test

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
)

// TestStories runs testdata/*.story. Each line is a command, and those that begin with ">" are what the "judge" before
// them must print. Validators are numbers, and a list of them is written 0,1,2.
//
//	set NAME MEMBER[:POWER]...        a validator set; the first is the default, and is listed for height 1
//	hide SET                          keep a set out of the record
//	genesis                           the first set is the genesis set
//	height N                          the height of what follows
//	block NAME [parent=|set=|next=|app=|time=|by=]...    a header; a block that is only voted on has none
//	prevote|precommit ROUND BLOCK|nil VALIDATORS [late]
//	propose ROUND BLOCK VALIDATOR [POL]
//	testify VALIDATOR [without VALIDATORS] [forging ROUND BLOCK VALIDATORS]    the height's votes so far
//	withhold                          leave the height's prevotes so far out of the record, though not of testimony
//	decided BLOCK
//	judge RULES[,RULES]... [trust=BLOCK]
func TestStories(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.story")
	if len(paths) == 0 {
		t.Fatal("no stories")
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".story"), func(t *testing.T) {
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			s, lines := newStory(t), strings.Split(string(data), "\n")
			for i, line := range lines {
				words := strings.Fields(line)
				if len(words) == 0 || words[0] == ">" || strings.HasPrefix(line, "#") {
					continue
				}
				if words[0] != "judge" {
					s.do(words[0], words[1:])
					continue
				}
				var want []string
				for _, expected := range lines[i+1:] {
					if !strings.HasPrefix(expected, "> ") {
						break
					}
					want = append(want, expected[2:])
				}
				for _, rules := range strings.Split(words[1], ",") {
					for seed := range uint64(3) {
						if got := s.judge(consensus.Rules(rules), words[2:], seed); !slices.Equal(got, want) {
							t.Fatalf("line %d, %s:\n> %s\nwant:\n> %s", i+1, rules, strings.Join(got, "\n> "), strings.Join(want, "\n> "))
						}
					}
				}
			}
		})
	}
}

const storyChain = "story-1"

type story struct {
	t         *testing.T
	height    int64
	first     *chain.ValidatorSet
	sets      map[string]*chain.ValidatorSet
	hidden    []string
	headers   map[string]*chain.Header
	names     map[chain.Address]int
	votes     []chain.Vote
	withheld  []chain.Vote
	additions []func(*detect.Memory)
}

func newStory(t *testing.T) *story {
	return &story{t: t, height: 1, sets: map[string]*chain.ValidatorSet{}, headers: map[string]*chain.Header{}, names: map[chain.Address]int{}}
}

func (s *story) number(word string) int {
	n, err := strconv.Atoi(word)
	if err != nil {
		s.t.Fatal(err)
	}
	return n
}

func (s *story) validator(word string) (ed25519.PrivKey, chain.Address) {
	key := ed25519.GenPrivKeyFromSecret([]byte(word))
	address := chain.Address(key.PubKey().Address())
	s.names[address] = s.number(word)
	return key, address
}

func (s *story) block(name string) chain.BlockID {
	if name == "nil" {
		return chain.BlockID{}
	}
	id := chain.BlockID{Hash: sha256.Sum256([]byte(name)), PartsHash: sha256.Sum256([]byte(name)), Parts: 1}
	if header := s.headers[name]; header != nil {
		id.Hash = header.Hash()
	}
	return id
}

func options(words []string) map[string]string {
	given := map[string]string{}
	for _, word := range words {
		key, value, _ := strings.Cut(word, "=")
		given[key] = value
	}
	return given
}

func (s *story) do(command string, args []string) {
	height := s.height
	switch command {
	case "set":
		s.addSet(args[0], args[1:])
	case "hide":
		s.hidden = append(s.hidden, args[0])
	case "genesis":
		s.add(func(m *detect.Memory) {
			m.SetGenesis(chain.Genesis{ChainID: storyChain, InitialHeight: 1, Validators: s.first})
		})
	case "height":
		s.height = int64(s.number(args[0]))
	case "block":
		s.addHeader(args[0], options(args[1:]))
	case "prevote":
		s.votes = append(s.votes, s.sign(chain.Prevote, args)...)
	case "precommit":
		s.votes = append(s.votes, s.sign(chain.Precommit, args)...)
	case "propose":
		key, address := s.validator(args[2])
		p := chain.Proposal{Height: height, Round: int32(s.number(args[0])), POLRound: int32(s.number(append(args, "-1")[3])), Block: s.block(args[1]), Proposer: address}
		p.Signature, _ = key.Sign(p.SignBytes(storyChain))
		s.add(func(m *detect.Memory) { m.AddProposals(p) })
	case "testify":
		s.testify(args)
	case "withhold":
		s.withheld = slices.DeleteFunc(slices.Clone(s.votes), func(v chain.Vote) bool { return v.Height != height || v.Type != chain.Prevote })
	case "decided":
		s.add(func(m *detect.Memory) { m.AddDecided(height, s.block(args[0]).Hash) })
	default:
		s.t.Fatalf("no command %q", command)
	}
}

func (s *story) add(addition func(*detect.Memory)) { s.additions = append(s.additions, addition) }

func (s *story) addSet(name string, members []string) {
	var validators []chain.Validator
	for _, member := range members {
		who, power, _ := strings.Cut(member, ":")
		key, _ := s.validator(who)
		validators = append(validators, chain.Validator{Key: chain.KeyOf(key.PubKey()), Power: int64(s.number(cmp.Or(power, "10")))})
	}
	set, err := chain.NewValidatorSet(validators)
	if err != nil {
		s.t.Fatal(err)
	}
	listing := chain.Listing{Set: set}
	if s.sets[name] = set; s.first == nil {
		s.first, listing.Height = set, 1
	}
	s.add(func(m *detect.Memory) {
		if !slices.Contains(s.hidden, name) {
			m.AddListing(listing)
		}
	})
}

func (s *story) addHeader(name string, given map[string]string) {
	set := cmp.Or(s.sets[given["set"]], s.first)
	own, next := set.Hash(), cmp.Or(s.sets[given["next"]], set).Hash()
	_, proposer := s.validator(cmp.Or(given["by"], "0"))
	raw := cmtproto.Header{
		ChainID: storyChain, Height: s.height, ValidatorsHash: own[:], NextValidatorsHash: next[:], AppHash: []byte(given["app"]),
		Time: time.Unix(int64(s.number(cmp.Or(given["time"], fmt.Sprint(10*s.height)))), 0), DataHash: []byte(name), ProposerAddress: proposer[:],
		LastBlockId: s.block(cmp.Or(given["parent"], "nil")).Proto(),
	}
	header, err := chain.NewHeader(raw)
	if err != nil {
		s.t.Fatal(err)
	}
	s.headers[name] = header
	s.add(func(m *detect.Memory) { m.AddHeaders(header) })
}

func (s *story) sign(kind chain.VoteType, args []string) []chain.Vote {
	var votes []chain.Vote
	for _, who := range strings.Split(args[2], ",") {
		key, address := s.validator(who)
		v := chain.Vote{Type: kind, Height: s.height, Round: int32(s.number(args[0])), Block: s.block(args[1]), Time: time.Unix(int64(len(args)), 0), Validator: address}
		v.Signature, _ = key.Sign(v.SignBytes(storyChain))
		votes = append(votes, v)
	}
	return votes
}

func (s *story) testify(args []string) {
	key, address := s.validator(args[0])
	testimony := chain.Testimony{ChainID: storyChain, Height: s.height, Validator: address}
	for _, v := range s.votes {
		unseen := len(args) > 2 && args[1] == "without" && slices.Contains(strings.Split(args[2], ","), fmt.Sprint(s.names[v.Validator]))
		if v.Height == s.height && !unseen {
			testimony.Votes = append(testimony.Votes, v)
		}
	}
	if len(args) > 4 && args[1] == "forging" {
		for _, v := range s.sign(chain.Prevote, args[2:]) {
			v.Signature[0] ^= 1
			testimony.Votes = append(testimony.Votes, v)
		}
	}
	slices.SortFunc(testimony.Votes, func(a, b chain.Vote) int { return a.Compare(&b) })
	testimony.Signature, _ = key.Sign(testimony.SignBytes())
	s.add(func(m *detect.Memory) { m.AddTestimony(testimony) })
}

// judge feeds everything in an order of the seed's, and the votes twice.
func (s *story) judge(rules consensus.Rules, args []string, seed uint64) []string {
	additions := slices.Clone(s.additions)
	for _, v := range slices.Concat(s.votes, s.votes) {
		if !slices.ContainsFunc(s.withheld, func(w chain.Vote) bool { return w.Compare(&v) == 0 }) {
			additions = append(additions, func(m *detect.Memory) { m.AddVotes(v) })
		}
	}
	memory := detect.NewMemory(storyChain)
	for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(len(additions)) {
		additions[i](memory)
	}
	opts := detect.Options{Rules: rules}
	if trusted := s.headers[options(args)["trust"]]; trusted != nil {
		opts.Trust = []detect.Anchor{{Height: trusted.Height(), Block: trusted.Hash()}}
	}
	return s.print(memory.Judge(opts))
}

func (s *story) list(validators []chain.Address) string {
	var numbers []int
	for _, v := range validators {
		numbers = append(numbers, s.names[v])
	}
	slices.Sort(numbers)
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(numbers), "[]"), " ", ",")
}

func (s *story) print(result detect.Result) []string {
	var lines []string
	for _, f := range result.Forks {
		line := fmt.Sprintf("fork %d %s %s %d/%d", f.Height, f.Kind, f.Scope, f.AccountedPower, f.TotalPower)
		if slices.ContainsFunc(f.Branches, func(b detect.Branch) bool { return b.Trusted }) {
			line += " trusted"
		}
		for _, a := range f.Alternatives {
			line += fmt.Sprintf(" %s=%s", a.Rules, s.list(a.Validators))
		}
		lines = append(lines, line)
	}
	grouped := map[string][]chain.Address{}
	for _, f := range result.Findings {
		key := fmt.Sprintf("%d %s %s %s", f.Height, f.Verdict, f.Offence, f.Acts[0].Rule)
		if f.Verdict == detect.Joint {
			key += fmt.Sprintf(" min=%d", f.MinFaultyPower)
		}
		grouped[key] = append(grouped[key], f.Validators...)
	}
	var rest []string
	for key, validators := range grouped {
		rest = append(rest, key+" "+s.list(validators))
	}
	for _, n := range result.Notices {
		rest = append(rest, strings.TrimSpace(fmt.Sprintf("notice %d %s %s", n.From, n.Kind, s.list(n.Validators))))
	}
	slices.Sort(rest)
	if lines = append(lines, rest...); len(lines) == 0 {
		return []string{"nothing"}
	}
	return lines
}

package shapes

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/text"
)

// problems sums up what could not be used of one input: the first fault in full, and how many followed.
type problems struct {
	first    error
	count    int
	from, to int64
}

func (p *problems) add(height int64, err error) {
	if p.count++; p.first == nil {
		p.first = err
	}
	if height > 0 {
		if p.from == 0 || height < p.from {
			p.from = height
		}
		p.to = max(p.to, height)
	}
}

// addAt adds the fault of a message, if there is one.
func (p *problems) addAt(what string, height int64, err error) {
	switch {
	case err == nil:
	case height > 0:
		p.add(height, fmt.Errorf("%s of height %d: %w", what, height, err))
	default:
		p.add(0, fmt.Errorf("%s: %w", what, err))
	}
}

func (p *problems) addSyntax(line func() int, why string) {
	if p.first != nil {
		p.count++
		return
	}
	p.add(0, fmt.Errorf("broken JSON at line %d: %s; %s", line(), why, saveAgain))
}

func (p *problems) summary() string {
	if p.count == 1 {
		return p.first.Error()
	}
	return fmt.Sprintf("%v (and %s)", p.first, text.Count(p.count-1, "more fault"))
}

func (p *problems) gaps() []collector.Gap {
	if p.count == 0 {
		return nil
	}
	return []collector.Gap{{From: p.from, To: p.to, Reason: "a part could not be used: " + p.summary()}}
}

// signs help to say what an input is when it gave nothing.
type signs struct {
	documents                int
	privateKey, genesisChunk bool
}

// opening passes a stream on and keeps its first bytes.
type opening struct {
	in   io.Reader
	head [1024]byte
	size int
}

func (o *opening) Read(p []byte) (int, error) {
	n, err := o.in.Read(p)
	o.size += copy(o.head[o.size:], p[:n])
	return n, err
}

var (
	htmlPage   = regexp.MustCompile(`(?im)^\s*<(!doctype html|html|head|body|h1|title)\b`)
	htmlTitle  = regexp.MustCompile(`(?is)<(?:title|h1)[^>]*>\s*([^<]{1,80})`)
	httpFailed = regexp.MustCompile(`(?m)^HTTP/[\d.]+ ([45]\d\d[ \w]{0,40})`)
	curlFailed = regexp.MustCompile(`(?m)^curl: \(\d+\)`)
	emptyReply = regexp.MustCompile(`"result"\s*:\s*(null|\{\s*\})`)
	emptyValue = regexp.MustCompile(`^\s*((null|\{\s*\}|\[\s*\])\s*)+$`)
	yamlReply  = regexp.MustCompile(`(?m)^(block|block_height|block_id|header|pagination|validators):`)
	quotedJSON = regexp.MustCompile(`\{\\"(jsonrpc|result|signed_header|block_height)\\"`)
	pythonDict = regexp.MustCompile(`\{'\w+': `)
	// closesFirst is a sure sign of a lost start. The signs of midJSON also occur in HTTP headers above a whole reply.
	closesFirst = regexp.MustCompile(`^[^{]*\}`)
	midJSON     = regexp.MustCompile(`^\s*(\[\]\s*)?[:,\]]|^[^{\[]*"\s*:`)
	psObject    = regexp.MustCompile(`"@\{|(?m)^StatusCode\s+: \d+`)
)

// The diagnoses of inputs that were never meant to hold messages.
const (
	keyFile   = "a private key file; nothing was taken from it, and it should not be shared"
	otherJSON = "JSON with no vote, commit, block, evidence, validator or genesis in it"
	otherText = "text with no JSON in it"
)

var errLostStart = errors.New("JSON that has lost its start; " + saveAgain)

// diagnose says why an input that begins with head gave nothing.
func (d *decoder) diagnose(head []byte) string {
	switch {
	case d.signs.privateKey:
		return keyFile
	case htmlPage.Match(head):
		title := ""
		if match := htmlTitle.FindSubmatch(head); match != nil {
			title = fmt.Sprintf(" titled %q", bytes.TrimSpace(match[1]))
		}
		return "an HTML page" + title + ", not a node's reply; check the URL that it was saved from"
	case psObject.Match(head):
		return "PowerShell's summary of a reply, not the reply; save it with curl.exe -o FILE or with -OutFile"
	case bytes.Contains(head, []byte("\x1b[")) && bytes.ContainsRune(head, '{'):
		return "text with terminal colour codes in it; save it again without colour, as with jq -M"
	case quotedJSON.Match(head):
		return "a reply that is quoted inside a JSON string; take it out with jq -r"
	case d.problems.count > 0:
		return d.problems.summary()
	case httpFailed.Match(head):
		return fmt.Sprintf("a saved error reply with HTTP status %s", bytes.TrimSpace(httpFailed.FindSubmatch(head)[1]))
	case curlFailed.Match(head):
		return "an error message of curl, not a node's reply"
	case d.signs.genesisChunk:
		return "a chunk of a genesis file; join the chunks in order, each through jq -r .result.data | base64 -d"
	case len(bytes.TrimSpace(head)) == 0:
		return "empty"
	case emptyValue.Match(head):
		return "empty JSON: only {}, [] or null"
	case emptyReply.Match(head):
		return "a reply with an empty result"
	case yamlReply.Match(head):
		return "a reply in YAML; run the query again with --output json"
	case pythonDict.Match(head):
		return "a reply as Python prints it, which is not JSON; write it with json.dump"
	case closesFirst.Match(head), midJSON.Match(head):
		return errLostStart.Error()
	case d.signs.documents > 0:
		return otherJSON
	}
	return otherText
}

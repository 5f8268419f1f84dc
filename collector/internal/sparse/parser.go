// Package sparse reads JSON of any size in one pass and keeps only the fields that its caller has names for.
//
// An object under a known name stays with its parent. Any other object is handed to the caller as soon as it ends, and
// then forgotten. So memory holds one branch of a document, never the whole. The decoders of the standard library take
// several times as long, and want a whole value in memory or its type beforehand.
package sparse

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// Limits of a document.
const (
	MaxDepth = 200
	// MaxText is how much of one string is kept. The rest is passed over.
	MaxText = 16 << 10
	// MaxValues and MaxKept bound the number and the size of the values that are held at once.
	MaxValues = 1 << 20
	MaxKept   = 64 << 20
)

const (
	cutOff    = "it ends in the middle"
	lostStart = "it has lost its start"
)

// LimitError ends the parse of an input that is past a limit.
type LimitError struct {
	line  int
	limit string
}

// Error names the limit and the line.
func (e *LimitError) Error() string {
	return fmt.Sprintf("the JSON at line %d is past the limit of %s, and reading stopped there", e.line, e.limit)
}

// Key is the caller's number for the name of a field. Zero is any name that the caller does not know.
type Key uint8

// Stray is the key of a document that seems to be a field's value, in an object that is damaged or has lost its start.
const Stray Key = 255

// Handler is the caller's part.
type Handler interface {
	// Key returns the number of a field's name.
	Key(name []byte) Key
	// Keeps reports whether an array under the key keeps the element. Objects that it does not keep are visited.
	Keeps(array Key, element Value) bool
	// Visit takes an object that no parent keeps. Top is set for a document, or an element of an array that is one.
	// The object is valid only during the call. An error ends the parse.
	Visit(object Value, top bool) error
	// Broken reports a document that is not JSON, by the line where that showed. The parse goes on after it.
	Broken(line func() int, why string)
}

// Parser reads a stream of documents with any other text between them. The zero Parser is ready, and can be used again
// with a handler that has the same keys.
type Parser struct {
	scanner
	tree
	own []byte
	// expected holds the name that last followed each key.
	expected [256]spelt
	handler  Handler
	err      error
}

// Parse reads r to its end.
func (p *Parser) Parse(r io.Reader, handler Handler) error {
	if p.own == nil {
		p.own = make([]byte, 0, windowSize)
	}
	p.scanner = scanner{in: r, window: p.own, scratch: p.scratch}
	p.handler, p.err = handler, nil
	defer func() { p.in, p.handler = nil, nil }()
	for faulted, reported := false, false; p.err == nil; {
		found, midLine, inJSON := p.seekDocument(faulted)
		if !found {
			break
		}
		follower := p.follower()
		empty := follower == '}' || follower == ']'
		enclosed := p.document(inJSON)
		// A brace in the middle of a shell prompt or a log line promises nothing, unless known fields followed it.
		const convincing = 8
		switch {
		case p.err != nil:
		case p.fault != "" && (!midLine || len(p.nodes) >= convincing):
			handler.Broken(p.line, p.fault)
			reported = true
		case enclosed && !reported && !empty:
			handler.Broken(p.line, lostStart)
			reported = true
		}
		faulted, p.fault = p.fault != "", ""
	}
	if p.err == nil && !errors.Is(p.readErr, io.EOF) {
		return p.readErr
	}
	return p.err
}

func (p *Parser) stop(err error) {
	if p.err == nil {
		p.err, p.fault = err, "stopped"
	}
}

// document reads a value that nothing holds. It reports whether what follows goes on with an object or an array that
// never began.
func (p *Parser) document(stray bool) (enclosed bool) {
	p.truncate(0, 0)
	var key Key
	if stray {
		key = Stray
	}
	if p.value(key, 0, true); p.fault != "" {
		return false
	}
	after := p.next()
	if after == ',' {
		p.at++
		enclosed = p.next() == '"'
	} else {
		enclosed = after == '}' || after == ']'
	}
	if enclosed || after == ',' {
		p.nodes[0].key = Stray
	}
	p.release(0, 0, true)
	return enclosed
}

// element reads a value that is in an array.
func (p *Parser) element(array Key, depth int, top bool) {
	index, kept := len(p.nodes), len(p.kept)
	var key Key
	if array == Stray {
		key = Stray
	}
	p.value(key, depth, top)
	if p.fault != "" || len(p.nodes) == index || array != 0 && p.handler.Keeps(array, Value{&p.tree, int32(index)}) {
		return
	}
	p.release(index, kept, top)
}

// release visits the value at index if it is an object, and forgets it.
func (p *Parser) release(index, kept int, top bool) {
	if p.nodes[index].kind == Object && (top || len(p.nodes) > index+1) {
		if err := p.handler.Visit(Value{&p.tree, int32(index)}, top); err != nil {
			p.stop(err)
		}
	}
	p.truncate(index, kept)
}

func (p *Parser) value(key Key, depth int, top bool) {
	if p.full() {
		p.stop(&LimitError{p.line(), fmt.Sprintf("%d values or %d MiB in one list", MaxValues, MaxKept>>20)})
		return
	}
	switch c := p.next(); c {
	case '"':
		p.addScalar(key, String, p.text())
	case '{', '[':
		p.container(key, c, depth, top)
	default:
		word, kind := p.word()
		p.addScalar(key, kind, word)
	}
}

func (p *Parser) container(key Key, opener byte, depth int, top bool) {
	if depth >= MaxDepth {
		p.stop(&LimitError{p.line(), fmt.Sprintf("%d levels of nesting", MaxDepth)})
		return
	}
	kind, closer := Object, byte('}')
	if opener == '[' {
		kind, closer = Array, ']'
	}
	index := len(p.nodes)
	p.nodes = append(p.nodes, node{key: key, kind: kind})
	p.at++
	var last Key
	for more := p.next() != closer; more; {
		if kind == Object {
			last = p.field(last, depth+1)
		} else {
			p.element(key, depth+1, top)
		}
		if p.fault != "" {
			return
		}
		if more = p.next() == ','; more {
			p.at++
			more = p.next() != closer // An editor's last comma means nothing.
		}
	}
	if p.next() != closer {
		p.fail("a comma or a closing bracket is missing")
		return
	}
	p.at++
	p.nodes[index].next = int32(len(p.nodes))
}

// field reads the field that follows one with the key before, and returns its own key.
func (p *Parser) field(before Key, depth int) Key {
	key := p.name(&p.expected[before])
	switch {
	case p.fault != "":
	case p.next() == '"' && key == 0:
		p.text()
	case p.next() == '"' && !p.full():
		p.addScalar(key, String, p.text())
	default:
		index, kept := len(p.nodes), len(p.kept)
		if p.value(key, depth, false); key == 0 && p.fault == "" {
			p.release(index, kept, false)
		}
	}
	return key
}

// spelt is a field's name as it last stood in the input, from its first quote to its colon.
type spelt struct {
	text []byte
	key  Key
}

// name reads a field's name and colon. The objects of a list have the same fields in the same order, so the name is
// nearly always the one expected, and one comparison does for scanning it and looking it up.
func (p *Parser) name(expected *spelt) Key {
	const longest = 64
	if p.next() != '"' {
		p.fail("the name of a field is missing")
		return 0
	}
	if n := len(expected.text); n > 0 && bytes.HasPrefix(p.window[p.at:], expected.text) {
		p.at += n
		return expected.key
	}
	rest := p.window[p.at:]
	if n := 1 + plainLength(rest[1:]); n < longest && bytes.HasPrefix(rest[n:], []byte(`":`)) {
		expected.text, expected.key = append(expected.text[:0], rest[:n+2]...), p.handler.Key(rest[1:n])
		p.at += n + 2
		return expected.key
	}
	key := p.handler.Key(p.text())
	if p.fault != "" || p.next() != ':' {
		p.fail("a colon is missing")
		return 0
	}
	p.at++
	return key
}

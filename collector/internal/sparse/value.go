package sparse

import "iter"

// Kind is the JSON type of a value.
type Kind uint8

// The kinds of value. Missing is that of a field that is not there.
const (
	Missing Kind = iota
	Null
	Bool
	Number
	String
	Array
	Object
)

// tree holds values in document order, each container before its contents.
type tree struct {
	nodes []node
	kept  []byte
}

type node struct {
	key  Key
	kind Kind
	// from and to are a scalar's place in kept.
	from, to int32
	// next is the index after the node and its contents.
	next int32
}

func (t *tree) addScalar(key Key, kind Kind, text []byte) {
	from := len(t.kept)
	t.kept = append(t.kept, text...)
	t.nodes = append(t.nodes, node{key, kind, int32(from), int32(len(t.kept)), int32(len(t.nodes) + 1)})
}

func (t *tree) full() bool { return len(t.nodes) >= MaxValues || len(t.kept) >= MaxKept }

func (t *tree) truncate(nodes, kept int) { t.nodes, t.kept = t.nodes[:nodes], t.kept[:kept] }

// Value is a value that the parser holds. The zero Value is Missing, and has no text, fields or elements.
type Value struct {
	tree  *tree
	index int32
}

// Kind returns the value's JSON type.
func (v Value) Kind() Kind {
	if v.tree == nil {
		return Missing
	}
	return v.tree.nodes[v.index].kind
}

// Given reports whether the value is there and is not null.
func (v Value) Given() bool { return v.Kind() > Null }

// Key returns the name that the value has in its parent, or 0.
func (v Value) Key() Key {
	if v.tree == nil {
		return 0
	}
	return v.tree.nodes[v.index].key
}

// Text returns a string's content or a number's digits. It is valid as long as the value is.
func (v Value) Text() []byte {
	if v.tree == nil {
		return nil
	}
	n := &v.tree.nodes[v.index]
	return v.tree.kept[n.from:n.to]
}

// Is reports whether the value's text is the one given.
func (v Value) Is(text string) bool { return string(v.Text()) == text }

// All yields an object's known fields, or the elements that an array kept.
func (v Value) All() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		if v.tree == nil {
			return
		}
		nodes := v.tree.nodes
		for i := v.index + 1; i < nodes[v.index].next && yield(Value{v.tree, i}); {
			i = nodes[i].next
		}
	}
}

// Len returns how many values All yields.
func (v Value) Len() int {
	n := 0
	for range v.All() {
		n++
	}
	return n
}

// Get returns an object's first field with the key.
func (v Value) Get(key Key) Value {
	for field := range v.All() {
		if field.tree.nodes[field.index].key == key {
			return field
		}
	}
	return Value{}
}

// Has reports whether an object's field is there and is not null.
func (v Value) Has(key Key) bool { return v.Get(key).Given() }

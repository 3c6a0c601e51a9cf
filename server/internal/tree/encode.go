package tree

import (
	"strconv"

	"vtpe/server/internal/schema"
)

// JSON returns n as gNMI's JSON encoding has it: bare names, and every number
// a number.
func (n *Node) JSON() []byte { return encoder{}.node(nil, n, "") }

// IETF returns n as RFC 7951 JSON.
func (n *Node) IETF() []byte { return encoder{ietf: true}.node(nil, n, "") }

// AppendStored appends the RFC 7951 JSON of a finished tree, encoding only the
// outermost list entries that it has not encoded before.
func (n *Node) AppendStored(b []byte) []byte {
	return encoder{ietf: true, useCache: true}.node(b, n, "")
}

type encoder struct{ ietf, useCache bool }

// node qualifies the names of members that are not in the given module.
func (e encoder) node(b []byte, n *Node, module string) []byte {
	switch {
	case n.schema.IsLeaf():
		return e.value(b, n.schema.Type, n.value)
	case n.keys != nil && e.useCache:
		c := n.ensureCache()
		if c.stored == nil {
			c.stored = encoder{ietf: e.ietf}.node(nil, n, module)
		}
		return append(b, c.stored...)
	case n.isList():
		b = append(b, '[')
		for _, entry := range n.children {
			b = e.node(comma(b), entry, module)
		}
		return append(b, ']')
	}
	b = append(b, '{')
	for _, childNode := range n.children {
		if childNode == nil {
			continue
		}
		b = append(comma(b), '"')
		if e.ietf && childNode.schema.Module != module {
			b = append(append(b, childNode.schema.Module...), ':')
		}
		b = append(append(b, childNode.schema.Name...), '"', ':')
		b = e.node(b, childNode, childNode.schema.Module)
	}
	return append(b, '}')
}

func (n *Node) ensureCache() *cache {
	if n.cache == nil {
		n.cache = new(cache)
	}
	return n.cache
}

func comma(b []byte) []byte {
	if last := b[len(b)-1]; last != '[' && last != '{' {
		return append(b, ',')
	}
	return b
}

func (e encoder) value(b []byte, t *schema.Type, v any) []byte {
	switch v := v.(type) {
	case []any:
		b = append(b, '[')
		for _, item := range v {
			b = e.value(comma(b), t, item)
		}
		return append(b, ']')
	case *schema.Enum:
		if e.ietf && v.Module != "" {
			return quote(b, v.Module+":"+v.Name)
		}
		return quote(b, v.Name)
	case string:
		return quote(b, v)
	case bool:
		return strconv.AppendBool(b, v)
	}
	if e.ietf && t.Is64Bit() {
		return quote(b, schema.Text(v))
	}
	return append(b, schema.Text(v)...)
}

// quote relies on the schema, which lets no other control character through.
func quote(b []byte, s string) []byte {
	b = append(b, '"')
	for i := range len(s) {
		switch c := s[i]; c {
		case '"', '\\':
			b = append(b, '\\', c)
		case '\n':
			b = append(b, `\n`...)
		case '\r':
			b = append(b, `\r`...)
		case '\t':
			b = append(b, `\t`...)
		default:
			b = append(b, c)
		}
	}
	return append(b, '"')
}

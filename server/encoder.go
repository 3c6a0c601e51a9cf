package server

import (
	"slices"
	"sync"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/protowire"

	"vtpe/server/internal/schema"
)

// The field numbers of gnmi.proto, each named by its message and field.
const (
	responseUpdate = 1

	notificationTimestamp, notificationPrefix, notificationUpdate, notificationDelete = 1, 2, 4, 5

	updatePath, updateVal, updateDuplicates = 1, 3, 4
	pathOrigin, pathElem, pathTarget        = 2, 3, 4
	elemName, elemKey                       = 1, 2
	entryKey, entryValue                    = 1, 2 // of any map

	valueString, valueInt, valueUint, valueBool, valueLeafList = 1, 2, 3, 4, 8

	arrayElement = 1
)

// encoder writes a subscriber's updates straight to protobuf. Building the generated
// messages and marshalling them would be most of the cost of streaming.
type encoder struct{ b []byte }

// response has the record's owner as its prefix and one scalar update for each value,
// which is what collectors turn into the best metrics. It is nil if there is nothing
// to say, and otherwise good until the next call.
func (e *encoder) response(to targetOrigin, r record, gone []*schema.Node, duplicates uint32) *gpb.SubscribeResponse {
	if len(gone) == 0 && !slices.ContainsFunc(r.values, func(v any) bool { return v != nil }) {
		return nil
	}
	e.b = e.b[:0]
	notification := e.begin(responseUpdate)
	e.varint(notificationTimestamp, uint64(time.Now().UnixNano()))
	e.prefix(to, r)
	paths := leafPaths()
	for slot, v := range r.values {
		if v != nil {
			e.update(paths[r.owner.Leaves[slot].ID], v, duplicates)
		}
	}
	for _, leaf := range gone {
		e.text(notificationDelete, paths[leaf.ID])
	}
	e.end(notification)

	response := new(gpb.SubscribeResponse)
	response.ProtoReflect().SetUnknown(e.b) // which is marshalled as it is
	return response
}

// leafPaths has, by node ID, the encoded path of each leaf from its owner.
var leafPaths = sync.OnceValue(func() []string {
	paths := make([]string, len(schema.Get().Nodes))
	for _, leaf := range schema.Get().Nodes {
		if leaf.IsLeaf() {
			var e encoder
			e.elems(leaf.Owner, leaf, nil)
			paths[leaf.ID] = string(e.b)
		}
	}
	return paths
})

func (e *encoder) prefix(to targetOrigin, r record) {
	path := e.begin(notificationPrefix)
	if to.origin != "" {
		e.text(pathOrigin, to.origin)
	}
	e.elems(schema.Root(), r.owner, r.keys)
	if to.target != "" {
		e.text(pathTarget, to.target)
	}
	e.end(path)
}

// elems writes the path to n from an ancestor, given the values of n's PathKeys.
func (e *encoder) elems(ancestor, n *schema.Node, keys []string) {
	if n == ancestor {
		return
	}
	e.elems(ancestor, n.Parent, keys)
	elem := e.begin(pathElem)
	e.text(elemName, n.Name)
	if n.Kind == schema.List {
		for i, key := range n.OwnKeys(keys) {
			entry := e.begin(elemKey)
			e.text(entryKey, n.Keys[i].Name)
			e.text(entryValue, key)
			e.end(entry)
		}
	}
	e.end(elem)
}

func (e *encoder) update(path string, v any, duplicates uint32) {
	update := e.begin(notificationUpdate)
	e.text(updatePath, path)
	e.value(updateVal, v)
	if duplicates > 0 {
		e.varint(updateDuplicates, uint64(duplicates))
	}
	e.end(update)
}

// value writes the TypedValue that setScalar makes.
func (e *encoder) value(field protowire.Number, v any) {
	value := e.begin(field)
	switch v := v.(type) {
	case uint64:
		e.varint(valueUint, v)
	case int64:
		e.varint(valueInt, uint64(v))
	case bool:
		e.varint(valueBool, protowire.EncodeBool(v))
	case []any:
		list := e.begin(valueLeafList)
		for _, item := range v {
			e.value(arrayElement, item)
		}
		e.end(list)
	default:
		e.text(valueString, schema.Text(v))
	}
	e.end(value)
}

func (e *encoder) varint(field protowire.Number, v uint64) {
	e.b = protowire.AppendVarint(protowire.AppendTag(e.b, field, protowire.VarintType), v)
}

func (e *encoder) text(field protowire.Number, s string) {
	e.b = protowire.AppendString(protowire.AppendTag(e.b, field, protowire.BytesType), s)
}

// begin opens a field that is a message, with one byte for its length. It returns where the content starts.
func (e *encoder) begin(field protowire.Number) (start int) {
	e.b = append(protowire.AppendTag(e.b, field, protowire.BytesType), 0)
	return len(e.b)
}

func (e *encoder) end(start int) {
	size := uint64(len(e.b) - start)
	if size < 0x80 {
		e.b[start-1] = byte(size)
		return
	}
	e.b = slices.Replace(e.b, start-1, start, protowire.AppendVarint(nil, size)...)
}

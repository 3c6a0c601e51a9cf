package server

import (
	"cmp"
	"slices"
	"sync"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"vtpe/server/internal/schema"
)

// targetOrigin is what a response repeats of its request.
type targetOrigin struct{ target, origin string }

func targetOriginOf(prefix, path *gpb.Path) targetOrigin {
	return targetOrigin{prefix.GetTarget(), cmp.Or(prefix.GetOrigin(), path.GetOrigin())}
}

func (a targetOrigin) prefix(elems []*gpb.PathElem) *gpb.Path {
	if a == (targetOrigin{}) && len(elems) == 0 {
		return nil
	}
	return &gpb.Path{Target: a.target, Origin: a.origin, Elem: elems}
}

// elemsOf returns the path of n, given the values of its PathKeys.
func elemsOf(n *schema.Node, keys []string) (elems []*gpb.PathElem) {
	for ; n.Parent != nil; n = n.Parent {
		elem := &gpb.PathElem{Name: n.Name}
		if n.Kind == schema.List {
			elem.Key = make(map[string]string, len(n.Keys))
			for i, key := range n.OwnKeys(keys) {
				elem.Key[n.Keys[i].Name] = key
			}
		}
		elems = append(elems, elem)
	}
	slices.Reverse(elems)
	return elems
}

// leafPaths has, by node ID, the path of each leaf from its owner. All
// notifications share them.
var leafPaths = sync.OnceValue(func() []*gpb.Path {
	paths := make([]*gpb.Path, len(schema.Get().Nodes))
	for _, leaf := range schema.Get().Nodes {
		if leaf.IsLeaf() {
			keys := make([]string, len(leaf.PathKeys))
			paths[leaf.ID] = &gpb.Path{Elem: elemsOf(leaf, keys)[len(elemsOf(leaf.Owner, keys)):]}
		}
	}
	return paths
})

// notification has the record's owner as its prefix and one scalar update for
// each value, which is what collectors turn into the best metrics. It is nil if
// there is nothing to say.
func (a targetOrigin) notification(r record, gone []*schema.Node, duplicates uint32) *gpb.Notification {
	count := 0
	for _, v := range r.values {
		if v != nil {
			count++
		}
	}
	if count+len(gone) == 0 {
		return nil
	}
	n := &gpb.Notification{
		Timestamp: time.Now().UnixNano(), Prefix: a.prefix(elemsOf(r.owner, r.keys)),
		Update: make([]*gpb.Update, 0, count),
	}
	paths, updates, values := leafPaths(), make([]gpb.Update, count), make([]gpb.TypedValue, count)
	for slot, v := range r.values {
		if v != nil {
			u, value := &updates[len(n.Update)], &values[len(n.Update)]
			u.Path, u.Val, u.Duplicates = paths[r.owner.Leaves[slot].ID], setScalar(value, v), duplicates
			n.Update = append(n.Update, u)
		}
	}
	for _, leaf := range gone {
		n.Delete = append(n.Delete, paths[leaf.ID])
	}
	return n
}

func setScalar(out *gpb.TypedValue, v any) *gpb.TypedValue {
	switch v := v.(type) {
	case uint64:
		out.Value = &gpb.TypedValue_UintVal{UintVal: v}
	case int64:
		out.Value = &gpb.TypedValue_IntVal{IntVal: v}
	case bool:
		out.Value = &gpb.TypedValue_BoolVal{BoolVal: v}
	case []any:
		list := new(gpb.ScalarArray)
		for _, item := range v {
			list.Element = append(list.Element, setScalar(new(gpb.TypedValue), item))
		}
		out.Value = &gpb.TypedValue_LeaflistVal{LeaflistVal: list}
	default:
		out.Value = &gpb.TypedValue_StringVal{StringVal: schema.Text(v)}
	}
	return out
}
